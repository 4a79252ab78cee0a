import os
import re
import subprocess
import sys

from rve.mpi import MPI  # isort: skip

import dolfinx
import numpy as np
import pytest
import ufl
from networks import PLASTIC, RUBBER, random_network, single_leaf
from support import ROOT

import dmn
from dmn.base.physics import mechanics
from rve.cli.launch import mpi_command
from rve.structure import DisplacementSolver, Force, QuadratureMaterial, displacement_space, support


def laminate(dim):
    return dmn.Network(dim, ("1", "2"), [0, 1], [1, 3], [[0, 1]], [np.eye(dim)[1]])


def coupled_laminate(dim):
    """The same laminate as a coupled network, with a mode for each component of the jump."""
    jumps = mechanics(dim, True).basis[:, :, 1]
    return dmn.CoupledNetwork(dim, ("1", "2"), [0, 1], [1, 3], [3 * jumps, -jumps])


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("model", [laminate, coupled_laminate])
@pytest.mark.parametrize(("laws", "pull"), [(PLASTIC, 0.002), (RUBBER, 0.05)])
def test_a_bar_in_uniform_tension_matches_predict(laws, pull, model, dim):
    network = model(dim)
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    u = dolfinx.fem.Function(displacement_space(create(MPI.COMM_SELF, *[4 - dim] * dim)))
    halves = [
        QuadratureMaterial(dmn.Composite(network, laws), u, cells=np.arange(i, 12 - 2 * dim, 2))
        for i in (0, 1)
    ]
    held = [support(u, axis, 0, axis) for axis in range(dim)]
    solver = DisplacementSolver(halves, u, [*held, support(u, 0, 1, 0)])
    pulls = pull * np.array([1, 2, 3, 2.5])
    curve = dmn.predict(
        laminate(dim),
        dmn.Case(laws, [{"e11": p} if laws is PLASTIC else {"F11": 1 + p} for p in pulls]),
    )
    for displacement, expected in zip(pulls, curve.stress[1:, 0], strict=True):
        solver.solve([0] * dim + [displacement])
        assert solver.reaction(dim) == pytest.approx(expected, rel=1e-7)


def bonded_block(law, cells=(8, 6), **options):
    """A block of 2 × 1 in plane strain, bonded to two plates. The last support is the top's y."""
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [np.zeros(2), np.array([2.0, 1.0])], cells)
    u = dolfinx.fem.Function(displacement_space(mesh))
    material = QuadratureMaterial(dmn.Composite(single_leaf(), {"1": law}), u)
    supports = [support(u, 1, y, component) for y in (0, 1) for component in (0, 1)]
    return DisplacementSolver([material], u, supports, **options), material, u


def test_a_bonded_block_of_rubber_converges_quickly_and_does_not_lock():
    rubber, forces = dmn.NeoHooke(E=3, nu=0.4995), []
    for cells in [(8, 6), (16, 12)]:
        solver = bonded_block(rubber, cells)[0]
        iterations = [len(solver.solve([0, 0, 0, -0.025 * step])) for step in range(1, 7)]
        forces.append(solver.reaction(3))
        assert max(iterations) <= 6
    assert forces[0] == pytest.approx(forces[1], rel=0.02)


def test_at_small_strain_the_mean_dilatation_is_solved_at_once_and_is_softer():
    forces = []
    for dilatation in ("auto", "full"):
        solver = bonded_block(dmn.Elastic(E=3, nu=0.49999), dilatation=dilatation)[0]
        assert len(solver.solve([0, 0, 0, -0.01], 1e-7)) == 2
        forces.append(-solver.reaction(3))
    assert 0.5 * forces[1] < forces[0] < 0.97 * forces[1]


def test_a_force_finds_the_displacement_that_gives_it():
    rubber = dmn.Ogden(terms=[[1, 3]], nu=0.499)
    moved, pushed = bonded_block(rubber)[0], bonded_block(rubber)[0]
    moved.solve([0, 0, 0.2, -0.05])
    pushed.solve([0, 0, Force(moved.reaction(2)), Force(moved.reaction(3))])
    assert [pushed.displacement(k) for k in (2, 3)] == pytest.approx([0.2, -0.05], rel=1e-7)


def test_a_dead_load_is_carried_by_the_supports():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    u, weight = dolfinx.fem.Function(displacement_space(mesh)), dolfinx.fem.Constant(mesh, 0.1)
    material = QuadratureMaterial(dmn.Composite(laminate(2), RUBBER), u)
    load = -weight * ufl.TestFunction(u.function_space)[1] * ufl.dx
    solver = DisplacementSolver([material], u, [support(u, 1, 0, k) for k in (0, 1)], load=load)
    for value in (0.1, 50.0):
        weight.value = value
        solver.solve([0, 0])
        assert solver.reaction(1) == pytest.approx(value) and u.x.array.min() < 0


def test_a_step_is_cut_with_its_time_and_one_that_fails_changes_nothing(capsys):
    shift = {"temperature": [0, 10], "values": [1, 0.5]}
    rubber = dmn.Yeoh(C10=0.5, nu=0.499, prony=[[0.5, 0, 1]], shift=shift)
    (whole, material, u), stepped = bonded_block(rubber, (4, 3)), bonded_block(rubber, (4, 3))[0]
    whole.solve([0, 0, 2.5, 1.0], dt=2.0)
    assert "Cutting the step to 0.5" in capsys.readouterr().err
    history = stepped.follow([[0, 0, 2.5 * s, s] for s in np.linspace(0.1, 1, 10)], dt=0.2)
    assert whole.reaction(2) == pytest.approx(history.reactions[-1, 2], rel=0.02)
    before = u.x.array.copy(), material.state, whole.reaction(2)
    with pytest.raises(dmn.SolveError, match="no equilibrium beyond 25% of the step"):
        whole.solve([0, 0, 2.4, 1.0], dt=1.0, temperature=40)
    assert (
        np.array_equal(u.x.array, before[0]) and (material.state, whole.reaction(2)) == before[1:]
    )


def test_following_a_load_reports_progress_and_writes_the_fields(tmp_path):
    solver, done = bonded_block(dmn.NeoHooke(E=3, nu=0.499), (4, 3))[0], []
    steps = [[0, 0, 0.1, 0], [0, 0, 0.2, 0]]
    history = solver.follow(steps, fields=tmp_path / "a.pvd", progress=lambda *x: done.append(x))
    assert done == [(1, 2), (2, 2)] and history.displacements[:, 2] == pytest.approx([0, 0.1, 0.2])
    assert (tmp_path / "a.pvd").read_text().count("<DataSet") == 3
    last = max(tmp_path.glob("*.vtu")).read_text()
    shear = re.search(r'Name="s12".*?>(.*?)<', last, re.DOTALL)[1].split()
    # The mean shear stress carries the top's force.
    assert np.array(shear, float).mean() == pytest.approx(history.reactions[-1, 2] / 2, rel=0.02)


def test_wrong_supports_are_refused():
    solver, material, u = bonded_block(dmn.NeoHooke(E=3, nu=0.499), (4, 3))
    with pytest.raises(dmn.InputError, match="for each of 4 supports"):
        solver.solve([0, 0])
    with pytest.raises(dmn.InputError, match="support 1 has no nodes"):
        DisplacementSolver([material], u, [support(u, 1, 0, 0), support(u, 1, 7, 1)])
    solver = DisplacementSolver([material], u, [support(u, 1, 0, 1), support(u, 0, 0, 1)])
    with pytest.raises(dmn.InputError, match="shares nodes"):
        solver.solve([0, Force(1)])


@pytest.mark.slow
def test_the_plate_converges_quadratically_and_alike_on_two_ranks(tmp_path):
    forces = []
    for launcher in ([], mpi_command(2)):
        command = [*launcher, sys.executable, ROOT / "examples/plate_with_hole.py", tmp_path]
        output = subprocess.check_output(command, text=True, env=dict(os.environ), timeout=400)
        steps = re.findall(r"force (\S+): (.*)", output)
        forces.append([float(force) for force, _ in steps])
    assert len(steps) == 16
    assert forces[1] == pytest.approx(forces[0], abs=1e-7)
    for _, corrections in steps:
        # From 1e-4 on, squaring reaches 1e-9 within three more corrections.
        assert sum(float(size) < 1e-4 for size in corrections.split()) <= 4
    assert (tmp_path / "plate.png").exists() and (tmp_path / "plate.vtu").exists()


@pytest.mark.docs
def test_the_moulded_plate_yields_on_two_ranks(tmp_path):
    command = [*mpi_command(2), sys.executable, ROOT / "examples/moulded_plate.py", tmp_path]
    output = subprocess.check_output(command, text=True, env=dict(os.environ), timeout=400)
    slopes = np.diff([0, *map(float, re.findall(r"force (\S+):", output))])
    assert len(slopes) == 6 and (np.diff(slopes) < 0).all() and slopes[-1] < 0.75 * slopes[0]
    table = dmn.Microstructure.load(tmp_path / "fibres.csv")
    assert sorted(table.elements) == list(range(1, 421)) and (tmp_path / "plate.png").exists()


@pytest.mark.docs
def test_the_bush_softens_in_its_first_cycle(tmp_path):
    command = [*mpi_command(2), sys.executable, ROOT / "examples/bush.py", tmp_path, "--quick"]
    output = subprocess.check_output(command, text=True, env=dict(os.environ), timeout=600)
    first, second, third = map(float, re.findall(r"work (\S+) mJ", output))
    assert first > 1.2 * second > 0 and third == pytest.approx(second, rel=0.05)
    assert {"bush.png", "moduli.png", "fields"} < {file.name for file in tmp_path.iterdir()}


def test_a_plane_mesh_takes_a_3d_network_in_plane_stress():
    network, case = random_network(0, 4, 3), dmn.Case(PLASTIC, [{"e11": 0.006}], plane_stress=True)
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    u = dolfinx.fem.Function(displacement_space(mesh, 1))
    material = QuadratureMaterial(dmn.Composite(network, case.laws), u)
    curve = dmn.predict(network, case)
    e11, e22, e12 = (curve[name][-1] for name in ("e11", "e22", "e12"))
    u.interpolate(lambda x: np.array([e11 * x[0] + 2 * e12 * x[1], e22 * x[1]]))
    material.update()
    assert np.abs(material.cauchy_stress - [curve["s11"][-1], 0, 0]).max() < 1e-7
