from itertools import product

import numpy as np
import pytest
from networks import PLASTIC
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from support import refusal, run

import dmn
import rve
from dmn.data.parts.orientation import orientation_tensor
from rve.cells.morphologies.short_fibres import fibre_box, packed
from rve.cells.voxels import voxel_cell

TURN = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()


@pytest.mark.parametrize(
    ("shares", "fraction", "aspect", "count"),
    [
        ((1, 0, 0), 0.12, 20, None),
        ((1 / 3,) * 3, 0.12, 20, None),
        ((0.6, 0.3, 0.1), 0.12, [5, 10, 20, 45], 40),
        ((1, 0, 0), 0.12, [5, 10, 20, 45], 40),
        ((0.5, 0.5, 0), 0.3, 28, 40),
    ],
)
def test_fibres_have_their_orientation_and_fraction_and_do_not_overlap(
    shares, fraction, aspect, count
):
    wanted = np.diag(shares) if count else TURN * shares @ TURN.T
    box = fibre_box(fraction, aspect, wanted, count)
    centres, p, lengths, sides = packed(box, wanted, np.random.default_rng(0))
    assert_allclose(p.T * lengths @ p / lengths.sum(), wanted, atol=0.002)
    assert np.pi / 4 * lengths.sum() / sides.prod() == pytest.approx(fraction)
    assert_allclose([lengths.mean(), lengths.std()], [np.mean(aspect), np.std(aspect)], 0.02, 1e-9)
    assert (lengths.max() > sides.max()) == bool(count and shares[0] < 1)
    places = np.linspace(-0.5, 0.5, 200)[:, None] * lengths[:, None, None] * p[:, None]
    points = (centres[:, None] + places).reshape(-1, 3)
    tree = cKDTree(points % sides, boxsize=sides)
    first, second = tree.query_pairs(1, output_type="ndarray").T
    assert len(first) and np.array_equal(first // 200, second // 200)
    # Nor does a fibre touch its own image.
    assert np.linalg.norm(points[first] - points[second], axis=1).max() < 1.001
    if np.ptp(shares) == 0:
        assert_allclose(np.mean(p**4, axis=0), 0.2, atol=0.01)


def test_the_command_s_cell_is_stiffest_along_its_fibres(tmp_path):
    options = "--fraction", 0.1, "--aspect", 12, "--voxels", 32
    along = np.array([0.8, 0.6, 0])
    given = "--orientation", "0.64,0.36,0,0,0,0.48"
    said = run("rve", "mesh", "short-fibres", "-o", tmp_path / "a.npz", *options, *given).stderr
    assert "give --voxels 80" in said
    cell = rve.load_cell(tmp_path / "a.npz")
    assert cell.element_count == 32**3 and cell.fractions["1"] == pytest.approx(0.1, abs=1e-4)
    result, angle = rve.homogenize(cell, dmn.Case(PLASTIC)), np.degrees(np.arctan2(*along[1::-1]))
    axes = {
        degrees: dmn.Case(PLASTIC, angle=degrees).axes(3)
        for degrees in angle + np.arange(0, 180, 30)
    }
    assert max(axes, key=lambda degrees: result.seen_from(axes[degrees]).engineering["E1"]) == angle


def test_a_tensor_that_is_slightly_off_is_repaired():
    tensor = orientation_tensor("0.5,0.49,0,0,0,0.5")
    assert np.trace(tensor) == pytest.approx(1) and np.linalg.eigvalsh(tensor)[0] > -1e-15
    assert_allclose(tensor, [[0.5, 0.5, 0], [0.5, 0.5, 0], [0, 0, 0]], atol=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orientation": "0.5,0.5"}, "must be A11,A22,A33"),
        ({"orientation": "a,b,c"}, "must be A11,A22,A33"),
        ({"orientation": (80, 15, 5)}, "must be 1, not 100"),
        ({"orientation": (0.8, 0.2, 0, 0.3, 0, 0)}, "no fibres can have it"),
        ({"aspect": 1}, "from 2 to 100"),
        ({"aspect": 40, "fraction": 0.4}, "do not fit"),
        ({"voxels": 20}, "only 0.87 voxels thick"),
        ({"voxels": 64, "size": 0.1}, "in place of size"),
        ({"voxels": 64, "per_diameter": 4}, "leave out voxels"),
    ],
)
def test_impossible_fibres_are_refused(options, message):
    with pytest.raises(dmn.InputError, match=message):
        rve.generate("short-fibres", **options)


@pytest.mark.filterwarnings("ignore:the foam's solid")
def test_foams_hold_together_at_a_porosity_of_nine_tenths():
    moduli = {}
    for closed, dim in list(product((False, True), (3, 2)))[:3]:
        cell = rve.generate(
            "foam", fraction=0.9, dim=dim, count=4, closed=closed, voxels=[96, 32][dim - 2]
        )
        assert cell.fractions["void"] == pytest.approx(0.9, abs=1e-3)
        stiffness = rve.homogenize(cell, dmn.Case({"2": dmn.Elastic(E=1, nu=0.3)})).stiffness
        moduli[closed, dim] = stiffness[:dim, :dim].sum() / dim**2
        assert np.linalg.eigvalsh(stiffness)[0] > 1e-4
    # Struts carry pressure along their axes, which gives about a ninth of the density.
    assert 0.005 < moduli[False, 3] < 0.02 < moduli[True, 3]


def test_only_numbered_voxels_go_into_an_array(tmp_path):
    assert "use .msh" in refusal("rve", "mesh", "foam", "--dim", 2, "-o", tmp_path / "a.npz")
    run("rve", "mesh", "foam", "--voxels", 16, "--count", 2, "--closed", "-o", tmp_path / "a.msh")
    cell = rve.load_cell(tmp_path / "a.msh")
    assert cell.is_image and cell.fractions["void"] == pytest.approx(0.8, abs=1e-3)


def test_a_named_phase_does_not_take_another_s_number_when_saved(tmp_path):
    voxel_cell(np.tri(4, dtype=int), ("2", "glue"), 1.0).save(tmp_path / "a.msh")
    cell = rve.load_cell(tmp_path / "a.msh")
    assert cell.fractions == {"2": 0.375, cell.aliases["glue"]: 0.625}


def test_a_foam_is_sampled_as_it_is_homogenised():
    cell = rve.generate("foam", fraction=0.5, dim=2, count=4, voxels=24)
    data = rve.sample(cell, 16, space="paper")
    assert not data.stiffness[:, cell.labels.index("void")].any() and data.probes
    law = dmn.Elastic(stiffness=data.stiffness[0, cell.labels.index("2")])
    expected = rve.homogenize(cell, dmn.Case({"2": law})).stiffness
    assert_allclose(data.homogenized[0], expected, atol=1e-6 * expected.max())
