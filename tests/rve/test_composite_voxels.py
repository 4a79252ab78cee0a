"""Voxels that are laminates, and results that are extrapolated in the voxels' size."""

import numpy as np
import pytest
from networks import CARBON, PLASTIC, RUBBER
from numpy.testing import assert_allclose
from support import refusal, run

import dmn
import rve
from rve.cells.composite_voxels import CompositeVoxels, share_within
from rve.cells.voxels import composite_cell
from rve.convergence.extrapolation import TwoGrids

pytestmark = pytest.mark.filterwarnings("ignore:a fibre is only")
POLYMER = dmn.Elastic(E=30, nu=0.38, alpha=8e-5, conductivity=0.3)


def sphere(voxels, **options):
    return rve.generate("spheres", fraction=0.3, count=1, voxels=voxels, **options)


@pytest.fixture(scope="module")
def fibres():
    options = {"aspect": 4, "orientation": (0.6, 0.3, 0.1), "count": 1, "per_diameter": 1.5}
    return rve.generate("short-fibres", fraction=0.1, composite_voxels=True, **options)


def test_a_plane_cuts_a_cube_as_points_in_the_cube_say():
    rng = np.random.default_rng(0)
    normals = np.vstack([np.eye(3), [[0.6, 0.8, 0]], rng.normal(size=(6, 3))])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    depths, points = rng.uniform(-0.6, 0.6, 10), rng.uniform(-0.5, 0.5, (200_000, 3))
    assert_allclose(
        share_within(depths, normals), np.mean(points @ normals.T < depths, 0), atol=4e-3
    )


def test_layers_that_end_inside_voxels_are_exact_with_any_law():
    shape = np.array([5, 2, 3])
    shares = np.tile(np.float32([1, 0.75, 0, 0.125, 0]), 6)
    cell = composite_cell(CompositeVoxels(shares, np.tile(np.float32([1, 0, 0]), (30, 1))), shape)
    exact = dmn.Network(3, ("1", "2"), [0, 1], [0.375, 0.625], [[0, 1]], [[1, 0, 0]])
    laws = PLASTIC | {
        "2": dmn.J2(**dict(PLASTIC["2"]) | {"failure": {"equivalent_plastic_strain": 0.03}})
    }
    case = dmn.Case(laws, [{"steps": 3, "e12": 0.004, "e22": 0.003}, {"steps": 6, "e12": -0.02}])
    found, expected = (
        rve.simulate(cell, case, phase_means=True),
        dmn.predict(exact, case, phase_means=True),
    )
    assert len(found) == len(expected) < 10
    assert_allclose(found.stress, expected.stress, atol=2e-4)
    for name, column in expected.extras.items():
        assert_allclose(
            found.extras[name], column, atol=1e-3 * np.abs(column).max() + 1e-6, err_msg=name
        )

    case = dmn.Case({"1": CARBON.model_copy(update={"axis": (0.6, 0.8, 0.0)}), "2": POLYMER})
    found, expected = rve.homogenize(cell, case), dmn.homogenize(exact, case)
    for name in ("stiffness", "expansion", "conductivity"):
        wanted = getattr(expected, name)
        assert_allclose(getattr(found, name), wanted, atol=1e-5 * np.abs(wanted).max())


def test_the_linear_and_the_nonlinear_solver_agree_on_carbon_fibres(fibres):
    case = dmn.Case({"1": CARBON, "2": POLYMER}, [{"e11": 1e-3}, {"s11": 0, "temperature": 10}])
    result, curve = rve.homogenize(fibres, case), rve.simulate(fibres, case)
    assert curve.stress[1, 0] == pytest.approx(1e-3 * result.engineering["E1"], rel=1e-4)
    assert_allclose(curve.strain[2, :3], 10 * result.expansion[:3], rtol=1e-3)
    assert np.diff(result.conductivity.diagonal()).max() < 0 < np.diff(result.expansion[:3]).min()


def test_laminates_and_then_extrapolation_lessen_the_error_of_coarse_voxels():
    def stiffness(cell):
        case = dmn.Case({"1": dmn.Elastic(E=70, nu=0.2), "2": dmn.Elastic(E=3, nu=0.35)})
        return rve.homogenize(cell, case, 0).stiffness[0, 0]

    coarse, fine = (sphere(voxels, composite_voxels=True) for voxels in (16, 48))
    found = stiffness(sphere(16)), stiffness(coarse), TwoGrids.of(coarse, 4 / 3).matrices(stiffness)
    plain, laminates, extrapolated = np.divide(found, stiffness(fine)) - 1
    assert plain > 4 * laminates > 0 and abs(extrapolated) < 0.01


def test_a_saved_cell_keeps_its_laminates_or_is_refused(fibres, tmp_path):
    assert fibres.composite_voxels.shares.mean() == pytest.approx(0.1, abs=1e-6)
    fibres.save(file := tmp_path / "a.npz")
    assert_allclose(rve.load_cell(file).composite_voxels.shares, fibres.composite_voxels.shares)
    assert_allclose(rve.load_cell(file).composite_voxels.normals, fibres.composite_voxels.normals)
    case, rubber = dmn.Case(PLASTIC, [{"e11": 0.01}]), dmn.Case(RUBBER, [{"F11": 1.1}])
    porous = case.with_laws(PLASTIC | {"1": dmn.Void()})
    for refused in (
        lambda: rve.load_cell(file, crop="0:9,0:9,0:9"),
        lambda: rve.homogenize(fibres, case, 1),
        lambda: rve.simulate(fibres, rubber),
        lambda: rve.reduce(fibres, case),
        lambda: rve.homogenize(fibres, porous),
        lambda: rve.simulate(fibres, porous),
    ):
        with pytest.raises(dmn.InputError, match="without --composite-voxels"):
            refused()
    options = "spheres", "--composite-voxels", "-o"
    assert "need an image" in refusal("rve", "mesh", *options, file)
    assert "only .npz" in refusal("rve", "mesh", *options, tmp_path / "a.msh", "--voxels", 12)
    run("rve", "mesh", *options, file, "--voxels", 12)
    assert rve.load_cell(file).composite_voxels
