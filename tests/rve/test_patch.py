"""What a mesh must pass when it is loaded, and faces that do not match."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from cells import corner_ball, grid_cell
from networks import PLASTIC, RUBBER, random_stiffness
from numpy.testing import assert_allclose
from PIL import Image
from scipy import sparse
from support import FAULTS, quietly, refusal

import dmn
import rve
from rve.cells.meshes.mesh import Defect
from rve.cells.voxels import voxel_cell
from rve.dns.fem import discretization
from rve.dns.fem.folding import Folding

pytestmark = pytest.mark.filterwarnings("ignore:.*are tied by the mortar")
TWO = dmn.Case.load(FAULTS / "two.toml")


def stiffness(cell, case=TWO, degree=None):
    return rve.homogenize(cell, case, degree).stiffness


def grid(dim, n=6):
    """The unit box, with a layer of phase 1 below y = 1/3."""
    phase = np.broadcast_to((np.arange(n) < 2 * n / 3)[:, None], (n,) * dim).astype(int)
    return replace(voxel_cell(phase, ("1", "2"), 1 / n), is_image=False)


def moved(cell, place, offset):
    at = np.isclose(cell.points, place[: cell.dim]).all(axis=1)
    assert at.any()
    return replace(cell, points=cell.points + np.outer(at, offset[: cell.dim]))


def without(cell, gone):
    return replace(cell, elements=cell.elements[~gone], element_phase=cell.element_phase[~gone])


def slid(cell):
    """The nodes on the upper faces slide along them, but for those that shape the phases."""
    inner = (cell.points > 1e-9) & (cell.points < 1 - 1e-9)
    inner[:, 1] &= ~np.isclose(cell.points[:, 1], 1 / 3)
    offsets = np.random.default_rng(0).uniform(-0.04, 0.04, inner.shape)
    upper = np.isclose(cell.points, 1).any(axis=1, keepdims=True)
    return replace(cell, points=cell.points + offsets * inner * upper)


def test_parts_that_only_touch_are_merged():
    with pytest.warns(UserWarning, match=r"unmerged-layers.msh: merged 3 nodes.*\(0, 0.25\)"):
        cell = rve.load_cell(FAULTS / "unmerged-layers.msh")
    assert np.diag(stiffness(cell))[:2] == pytest.approx([236.067, 165.924], abs=1e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mesh_of_loose_elements_with_rounded_nodes_is_merged(dim):
    cell = grid(dim, 3)
    points = cell.points[cell.elements].reshape(-1, dim)
    points += np.random.default_rng(0).uniform(-1e-7, 1e-7, points.shape)
    with pytest.warns(UserWarning, match=f"merged {len(points) - len(cell.points)} nodes"):
        loose = replace(cell, points=points, elements=np.arange(len(points)).reshape(3**dim, -1))
    assert_allclose(stiffness(loose), stiffness(cell), atol=1e-3)


def test_hanging_nodes_are_named_and_marked(tmp_path):
    message = refusal("rve", "info", FAULTS / "hanging-nodes.msh", "--plot", tmp_path / "a.png")
    assert "hanging nodes" in message and ", 0.25)" in message
    red = (np.asarray(Image.open(tmp_path / "a.png"))[..., :3] == (208, 0, 0)).all(axis=2)
    assert np.ptp(np.flatnonzero(red[: red.shape[0] * 7 // 8].any(axis=0))) > red.shape[1] / 4


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("gap", [1e-4, -1e-4])
def test_a_crack_or_an_overlap_is_found(dim, gap):
    cell = grid(dim)
    (node,) = np.flatnonzero(np.isclose(cell.points, 0.5).all(axis=1))
    above = cell.centres(slice(None))[:, 1:2] > 0.5
    elements = np.where(above & (cell.elements == node), len(cell.points), cell.elements)
    points = np.vstack([cell.points, cell.points[node] + gap * np.eye(dim)[1]])
    with pytest.raises(Defect, match="a crack or an overlap") as caught:
        replace(cell, points=points, elements=elements)
    assert np.abs(caught.value.places - 0.5).max() < 0.1


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("offset", [-1e-2, -1e-5, 1e-5, 1e-3])
def test_a_node_just_off_a_face_is_named(dim, offset):
    with pytest.raises(Defect, match="1 nodes lie just off the face x = 1,") as caught:
        moved(grid(dim), (1, 0.5, 0.5), (offset, 0, 0))
    assert_allclose(caught.value.places, [[1 + offset, 0.5, 0.5][:dim]])


def test_a_thin_slit_is_a_hole_with_a_warning():
    cell = grid(2)
    node = np.flatnonzero(np.isclose(cell.points, 0.5).all(axis=1))[0]
    above = cell.centres(slice(None))[:, 1:] > 0.5
    elements = np.where(above & (cell.elements == node), len(cell.points), cell.elements)
    with pytest.warns(UserWarning, match="thin gap"):
        slit = replace(cell, points=np.vstack([cell.points, [0.5, 0.51]]), elements=elements)
    assert slit.fractions["void"] == pytest.approx(0.01 / 6)


def test_an_inclusion_that_is_not_cut_out_of_its_matrix_is_refused():
    cell = grid(2)
    points = np.vstack([cell.points, 0.41 + 0.2 * cell.element.reference_nodes])
    elements = np.vstack([cell.elements, len(cell.points) + np.arange(4)])
    with pytest.raises(dmn.InputError, match="parts overlap"):
        replace(cell, points=points, elements=elements, element_phase=np.arange(37) // 36)


def test_cells_that_are_no_boxes_are_not_taken_for_porous_ones():
    with pytest.raises(Defect, match="not a box"):
        rve.load_cell(FAULTS / "hexagon.msh")
    for dim in (2, 3):
        cell, skew = grid(dim), np.eye(dim)
        skew[1, 0] = 0.5
        with pytest.raises(Defect, match="not a box"):
            replace(cell, points=cell.points @ skew)
    angles = np.pi / 12 * (0.5 + np.arange(24))
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    fan = np.column_stack([np.full(24, 24), np.arange(24), (np.arange(24) + 1) % 24])
    with pytest.raises(Defect, match="its outline is cut off"):
        rve.Cell(np.vstack([rim, [0, 0]]), fan, "triangle", np.arange(24) % 2, ("1", "2"))
    cell = grid(2, 30)
    with pytest.warns(UserWarning, match="If the cell is not a box"):
        without(cell, np.linalg.norm(cell.centres(slice(None)) - 0.5, axis=1) > 0.5)


@pytest.mark.parametrize("dim", [2, 3])
def test_real_holes_pass_in_silence(tmp_path, dim):
    cell = quietly(corner_ball, tmp_path, dim, 0.15, ratio=1, hole=True, order=1)
    assert cell.labels == ("2", "void") and not cell.contacts
    solid = grid(dim)
    pores = np.isin((6 * solid.centres(slice(None))).astype(int), [1, 3]).all(axis=1)
    assert quietly(without, solid, pores).fractions["void"] == pytest.approx(3.0**-dim)


def test_curved_elements_that_fold_over_are_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="partly inside out"):
        moved(grid_cell(np.eye(2, dtype=int), False, 1e-30), (0.25, 0.5), (0, 0.45))


def test_a_phase_that_the_cell_lacks_is_warned_of():
    with pytest.warns(UserWarning, match="ignored the law of phase '2'"):
        stiffness(rve.load_cell(FAULTS / "one-layer-saved.msh"), dmn.Case(dict(TWO.laws)))


def test_a_grid_is_the_cell_that_the_checks_would_leave():
    for shape in ((3, 4), (2, 3, 4)):
        cell = voxel_cell(np.arange(np.prod(shape)).reshape(shape) % 2, ("1", "2"), 2.0)
        assert replace(cell).fingerprint() == cell.fingerprint()
        assert replace(cell).fractions == pytest.approx(cell.fractions)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "build",
    [
        lambda _: rve.load_cell(FAULTS / "diagonals.msh"),
        lambda _: slid(grid(2)),
        lambda _: slid(grid(3)),
        lambda _: rve.extrude(slid(grid(2)), 0.1),
        lambda folder: corner_ball(folder, 2, 0.1, ratio=10),
        lambda folder: corner_ball(folder, 3, 0.25),
        lambda folder: corner_ball(folder, 3, 0.25, ratio=4, order=1),
    ],
)
def test_equal_phases_stay_exact_when_faces_are_tied(tmp_path, build, degree):
    with pytest.warns(UserWarning, match="do not match, and are tied"):
        cell = build(tmp_path)
    (C,) = random_stiffness(0, 1, dim=cell.dim)
    equal = dmn.Case(dict.fromkeys("12", dmn.Elastic(stiffness=C)))
    assert_allclose(stiffness(cell, equal, degree), C, atol=1e-10 * C.max())


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("hole", [False, True])
def test_tied_faces_converge_to_matching_ones(tmp_path, degree, hole):
    case = dmn.Case({"2": TWO.laws["2"]}) if hole else TWO
    exact = stiffness(corner_ball(tmp_path, 2, 0.02, ratio=1, hole=hole), case)
    coarse, fine, matching = (
        np.abs(stiffness(corner_ball(tmp_path, 2, *grading, hole=hole), case, degree) - exact).max()
        for grading in ((0.16, 1.6), (0.04, 1.6), (0.04, 1))
    )
    assert fine < coarse / 8**degree and fine < 2 * matching


def test_a_tied_solid_is_as_stiff_as_a_matching_one(tmp_path, monkeypatch):
    tied, matching = (
        corner_ball(tmp_path, 3, 0.22, ratio, optimise=ratio > 1) for ratio in (1.6, 1)
    )
    assert (list(tied.contacts), matching.contacts) == ([0, 1, 2], {})
    expected, direct = stiffness(matching), stiffness(tied)
    assert_allclose(direct, expected, atol=1e-3 * expected.max())
    monkeypatch.setitem(discretization.DIRECT_LIMITS, (3, True), 0)
    assert_allclose(stiffness(tied), direct, atol=1e-6 * expected.max())


@pytest.mark.parametrize(("laws", "load"), [(PLASTIC, {"e12": 0.004}), (RUBBER, {"F11": 1.3})])
def test_tied_faces_in_the_other_regimes_and_in_campaigns(tmp_path, laws, load):
    cells = [corner_ball(tmp_path, 2, 0.08, ratio) for ratio in (1, 1.6)]
    case = dmn.Case(laws, [load | {"steps": 4}])
    assert dmn.compare(*(rve.simulate(cell, case) for cell in cells)).error < 0.005
    matching, tied = (rve.sample(cell, 3).homogenized for cell in cells)
    assert_allclose(tied, matching, atol=1e-3 * matching.max())


def test_a_tie_to_one_free_node_keeps_its_weight():
    """The weight 0.5 is that of a node halfway between the free node and the pinned one."""
    assembler = SimpleNamespace(
        entries=2,
        places=lambda: (np.arange(2), np.arange(2)),
        sparse=lambda values: sparse.diags(values).tocsr(),
    )
    folding = Folding(assembler, sparse.csr_matrix([[1.0], [0.5]]))
    assert folding(np.array([3.0, 4.0])) == pytest.approx([3 + 4 / 4])
