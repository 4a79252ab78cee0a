"""From aggregates of carbon black to the hysteresis loop of a rubber bush.

    mpiexec -n 2 python examples/bush.py [FOLDER] [--quick]

It builds a coupled network of a generated cell, unless the folder has one, and plots its dynamic
moduli. The network then is the rubber between two sleeves, in plane strain, and a force moves the
inner sleeve up and down. With --quick all is so coarse that the results mean nothing.
"""

import sys
from pathlib import Path

from rve.mpi import MPI  # isort: skip

import dolfinx
import numpy as np
from matplotlib.collections import PolyCollection

import dmn
import rve
from dmn.base.console import note_once
from dmn.plotting.dynamic import dynamic_figure
from dmn.plotting.style import panels, save_figure
from rve.structure import (
    DisplacementSolver,
    Force,
    QuadratureMaterial,
    displacement_space,
    support_where,
)

INNER, OUTER = 10.0, 20.0  # mm
FORCE, FREQUENCY, CYCLES = 100.0, 1.0, 3  # N for each mm of length; Hz
quick, folders = "--quick" in sys.argv, [word for word in sys.argv[1:] if word != "--quick"]
folder, comm = Path(folders[0] if folders else "results/bush"), MPI.COMM_WORLD
steps = 8 if quick else 32

case = dmn.Case.load(Path(__file__).parent / "cases" / "carbon-black.toml")
if not comm.bcast((file := folder / "net.json").exists()):
    cell = rve.generate("aggregates", **{"count": 1, "particles": 2, "size": 0.3} if quick else {})
    size = {"paths": 4, "modes": 8, "tests": 1} if quick else {"paths": 24, "modes": 40, "tests": 8}
    rve.reduce(cell, case, file, target=0.5 if quick else 0.04, report=note_once, **size)
network = dmn.load_network(file)
if comm.rank == 0:
    moduli = dmn.dynamic_moduli(network, case, np.logspace(-2, 3, 51), temperatures=[-20, 0, 20])
    save_figure(dynamic_figure(moduli), folder / "moduli.png")

# Map a square onto the right half of the ring: one axis runs outward, the other round it.
mesh = dolfinx.mesh.create_unit_square(comm, *(2, 6) if quick else (4, 20))
radius, angle = INNER + (OUTER - INNER) * mesh.geometry.x[:, 0], np.pi * mesh.geometry.x[:, 1]
mesh.geometry.x[:, :2] = radius[:, None] * np.column_stack([np.sin(angle), -np.cos(angle)])
u = dolfinx.fem.Function(displacement_space(mesh))
material = QuadratureMaterial(dmn.Composite(network, case.laws, threads=1), u)


def inner(x):
    return np.hypot(x[0], x[1]) < INNER + 1e-6


def outer(x):
    """The middle nodes of the straight edges lie a little within the circle."""
    return np.hypot(x[0], x[1]) > OUTER * np.cos(np.pi / (6 if quick else 20) / 2) - 1e-6


held_in_x = support_where(u, lambda x: inner(x) | outer(x) | (x[0] < 1e-6), 0)
solver = DisplacementSolver(
    [material], u, [held_in_x, *(support_where(u, s, 1) for s in (outer, inner))]
)
wave = np.sin(2 * np.pi * np.arange(1, CYCLES * steps + steps // 4 + 1) / steps)
loads = [[0.0, 0.0, Force(FORCE / 2 * share)] for share in wave]
history = solver.follow(
    loads, dt=1 / (FREQUENCY * steps), fields=folder / "fields" / "bush.pvd", tolerance=1e-6
)
travel, force = history.displacements[:, 2], 2 * history.reactions[:, 2]

owned = mesh.topology.index_map(2).size_local
corners = np.array([u.function_space.dofmap.cell_dofs(cell)[:3] for cell in range(owned)])
moved = u.function_space.tabulate_dof_coordinates()[:, :2] + u.x.array.reshape(-1, 2)
parts = comm.gather((moved[corners], material.cauchy_stress[:owned, :, 1].mean(axis=1)))
if comm.rank == 0:
    figure, (field, loop) = panels(2, size=(4.8, 3.8))
    triangles, stress = map(np.concatenate, zip(*parts, strict=True))
    polygons = PolyCollection(triangles, array=stress, cmap="RdBu_r")
    polygons.set_clim(-abs(stress).max(), abs(stress).max())
    field.add_collection(polygons)
    field.set(xlim=(0, OUTER), ylim=(-OUTER, OUTER), aspect="equal", title="at the last peak")
    figure.colorbar(polygons, label="Cauchy's s22, MPa")
    for cycle in range(CYCLES):
        rows = slice(cycle * steps, (cycle + 1) * steps + 1)
        work = np.diff(travel[rows]) @ (force[rows][1:] + force[rows][:-1]) / 2
        print(f"cycle {cycle + 1}: work {work:.6f} mJ for each mm of length")
        loop.plot(
            travel[rows], force[rows], ".-", ms=3, label=f"cycle {cycle + 1}: {work:.3g} mJ/mm"
        )
    loop.set(xlabel="travel of the inner sleeve, mm", ylabel="force, N/mm")
    loop.legend()
    save_figure(figure, folder / "bush.png")
