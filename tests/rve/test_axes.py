"""Material axes by element."""

from dataclasses import replace

import meshio
import numpy as np
import pytest
from cells import grid_cell
from networks import PLASTIC, random_stiffness
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import FAULTS, quietly, refusal, run

import dmn
import rve
from dmn.base.physics import mechanics, plane_rotation
from rve.cells.voxels import voxel_cell

PATTERN = np.random.default_rng(0).integers(0, 2, (3, 4, 4))


def cell_and_turns(dim):
    cell = voxel_cell(PATTERN if dim == 3 else PATTERN[0], ("1", "2"), 1.0)
    turns = Rotation.random(2, 0).as_matrix() if dim == 3 else plane_rotation(np.array([0.4, 2.0]))
    return replace(cell, axes=turns[cell.element_phase]), turns


def elastic(matrices, **options):
    return {
        label: dmn.Elastic(stiffness=C, **options) for label, C in zip("12", matrices, strict=True)
    }


def test_a_cross_ply():
    cell, case = rve.load_cell(FAULTS / "crossply.inp"), dmn.Case.load(FAULTS / "crossply.toml")
    diagonal = np.diag(rve.homogenize(cell, case).stiffness)
    assert diagonal[[0, 1, 3, 4]] == pytest.approx([77.576, 77.576, 8.2353, 8.2353], rel=1e-5)
    plain = rve.load_cell(FAULTS / "crossply.inp", ignore_axes=True)
    assert rve.homogenize(plain, case).stiffness[0, 0] == pytest.approx(143.1, abs=0.05)
    assert plain.fingerprint() != cell.fingerprint()


@pytest.mark.parametrize("dim", [2, 3])
def test_axes_act_as_if_the_laws_were_turned(dim):
    (cell, turns), C = cell_and_turns(dim), random_stiffness(0, 2, dim=dim)
    Q, plain = mechanics(dim).rotation(turns), replace(cell_and_turns(dim)[0], axes=None)
    expected = rve.homogenize(plain, dmn.Case(elastic(Q @ C @ Q.swapaxes(1, 2)))).stiffness
    case = dmn.Case(elastic(C), [{"e11": 0.01}])
    assert_allclose(rve.homogenize(cell, case).stiffness, expected, atol=1e-10)
    curve, scale = rve.simulate(cell, case), mechanics(dim).scale
    assert_allclose(expected @ (scale * curve.strain[1]), scale * curve.stress[1], atol=1e-10)


def test_thermal_expansion_turns_with_the_axes():
    cell, turns = cell_and_turns(3)
    cell = replace(cell, axes=np.tile(turns[0], (len(cell.elements), 1, 1)))
    case = dmn.Case(
        elastic(random_stiffness(0, 2, dim=3), alpha=(1e-5, 2e-5, 5e-5)), [{"temperature": 1}]
    )
    expected = mechanics(3).to_vector(turns[0] @ np.diag([1e-5, 2e-5, 5e-5]) @ turns[0].T)
    assert_allclose(rve.homogenize(cell, case).expansion, expected, atol=1e-15)
    assert_allclose(rve.simulate(cell, case).strain[1] * mechanics(3).scale, expected, atol=1e-12)


class Corded(dmn.Law):
    """W = μ/2 |F|² − μ tr F + k/2 (F11 − 1)²: stiffer along its axis 1, though not objective."""

    finite = True
    mu: float
    k: float

    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        tangent[:] = 0.0
        for i in range(3):
            for j in range(3):
                modulus = parameters[0] + parameters[1] * (i + j == 0)
                stress[i, j] = modulus * (strain[i, j] - (i == j))
                tangent[i, j, i, j] = modulus


@pytest.mark.parametrize(
    ("laws", "load"),
    [
        (
            {"1": dmn.Elastic(stiffness=random_stiffness(0, 1, dim=3)[0] * 500), "2": PLASTIC["2"]},
            "e11",
        ),
        ({"1": Corded(mu=1, k=20), "2": Corded(mu=2, k=5)}, "F11"),
    ],
)
def test_turned_layers_match_a_laminate_with_turned_leaves(laws, load):
    turns, cell = plane_rotation(np.array([0.5, -1.0])), grid_cell(np.array([[0, 0], [1, 1]]))
    tree = dmn.Network(2, ("1", "2"), [0, 1], [1, 1], [[0, 1]], [[0, 1]], turns)
    case = dmn.Case(laws, [{"steps": 4, load: 1.3 if load == "F11" else 0.01}])
    curve = rve.simulate(replace(cell, axes=turns[cell.element_phase]), case)
    assert dmn.compare(curve, dmn.predict(tree, case)).error < 1e-6
    assert dmn.compare(curve, rve.simulate(cell, case)).error > 0.01


@pytest.mark.parametrize("dim", [2, 3])
def test_axes_are_saved_and_extruded(tmp_path, dim):
    cell = cell_and_turns(dim)[0]
    cell.save(tmp_path / "a.msh")
    assert_allclose(rve.load_cell(tmp_path / "a.msh").axes, cell.axes, atol=1e-14)
    assert (
        "by element" in run("rve", "info", tmp_path / "a.msh", "--plot", tmp_path / "a.png").stdout
    )
    if dim == 2:
        assert_allclose(rve.extrude(cell, 1).axes[:, :2, :2], cell.axes)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
def test_axes_from_a_cell_array(tmp_path, suffix):
    cell, path = cell_and_turns(3)[0], tmp_path / f"a{suffix}"

    def load(**arrays):
        data = {name: [array] for name, array in (arrays | {"phase": cell.element_phase}).items()}
        meshio.Mesh(cell.points, [("hexahedron", cell.elements)], cell_data=data).write(path)
        return rve.load_cell(path).axes

    rows = cell.axes.swapaxes(1, 2).reshape(-1, 9)
    assert_allclose(quietly(load, axes=rows), cell.axes, atol=1e-12)
    assert_allclose(quietly(load, Orientation=3 * rows[:, :6]), cell.axes, atol=1e-12)
    with pytest.warns(UserWarning, match="only material axis 1"):
        assert_allclose(load(orientation=rows[:, :3])[..., 0], cell.axes[..., 0], atol=1e-12)
    with pytest.warns(UserWarning, match="'EulerAngles' is not applied"):
        assert load(EulerAngles=rows[:, :3]) is None
    with pytest.raises(dmn.InputError, match="Euler angles are not read"):
        load(orientation=40 * rows[:, :3])


def test_bad_axes_are_refused():
    cell, turns = cell_and_turns(2)
    tilted = np.tile(Rotation.from_euler("x", 1).as_matrix(), (16, 1, 1))
    for axes, cause in [(turns, "shape"), (2 * cell.axes, "orthonormal"), (tilted, "along z")]:
        with pytest.raises(dmn.InputError, match=cause):
            replace(cell, axes=axes)


def test_a_tree_takes_its_phases_axes_from_the_samples():
    cell = rve.generate("inclusions", count=1, size=0.12)
    turns = plane_rotation(np.array([0.5, -1.0]))
    cell = replace(cell, axes=turns[cell.element_phase])
    data = rve.sample(cell, 48)
    network = dmn.train(data, 24)
    ply = dmn.Elastic(stiffness=[[300, 30, 0], [30, 100, 0], [0, 0, 80]])
    case = dmn.Case(
        {"1": ply, "2": dmn.Elastic(stiffness=np.diag([20.0, 60, 25]))}, [{"e11": 0.01}]
    )
    curve = rve.simulate(cell, case)
    with pytest.warns(UserWarning, match="no curve is held out"):
        calibrated = dmn.calibrate(network, [dmn.Example("a", case, curve)], data, rounds=2)
    for tree in (network, calibrated):
        assert_allclose(tree.rotations, turns[tree.leaf_phase])
        assert dmn.compare(curve, dmn.predict(tree, case)).error < 0.02


def test_axes_that_vary_within_a_phase_stop_a_campaign_before_it_starts(tmp_path):
    cell = cell_and_turns(2)[0]
    replace(cell, axes=plane_rotation(np.arange(16.0))).save(tmp_path / "a.msh")
    arguments = "sample", tmp_path / "a.msh", "-o", tmp_path / "a.npz", "--samples", 2
    assert "vary within phase" in refusal("rve", *arguments)
    (tmp_path / "study.toml").write_text('[cells.a]\nfile = "a.msh"')
    with pytest.raises(dmn.InputError, match="vary within phase"):
        rve.run_study(tmp_path / "study.toml", tmp_path / "study")
    assert {file.name for file in tmp_path.iterdir()} == {"a.msh", "study.toml"}
    run("rve", *arguments, "--ignore-axes")
