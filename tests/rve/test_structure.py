import os
import re
import subprocess
import sys

from rve.mpi import MPI  # isort: skip

import dolfinx
import numpy as np
import pytest
from networks import PLASTIC, RUBBER
from support import ROOT

import dmn
from dmn.base.physics import mechanics
from rve.cli.launch import mpi_command
from rve.structure import DisplacementSolver, QuadratureMaterial, displacement_space, support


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
