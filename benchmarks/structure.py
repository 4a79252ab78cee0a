"""A clamped beam of 12 × 4 cells, sheared into plasticity and back: every inclusion meshed,
against a coarse mesh with a network at each quadrature point."""

import time

from common import example_case, sized  # isort: skip
from rve.mpi import MPI  # isort: skip

import dolfinx
import numpy as np
from tables import record

import dmn
import rve
from rve.dns.fem.compat import create_mesh
from rve.structure import DisplacementSolver, QuadratureMaterial, displacement_space, support

LENGTH, HEIGHT = sized((12, 4), (6, 2))
DEFLECTIONS = 0.01 * np.array([1, 2, 3, 4, 5, 6, 7, 8, 7, 6])[: sized(None, 2)]
laws, cell = example_case("plastic").laws, rve.generate("inclusions", count=1, size=0.12)


def respond(mesh, regions):
    """The force at each deflection, and the seconds taken. A region is (network, laws, cells)."""
    u = dolfinx.fem.Function(displacement_space(mesh))
    materials = [
        QuadratureMaterial(dmn.Composite(network, region_laws, threads=1), u, cells=cells)
        for network, region_laws, cells in regions
    ]
    supports = [support(u, 0, x, component) for x in (0, LENGTH) for component in (0, 1)]
    solver, forces = DisplacementSolver(materials, u, supports), []
    solver.solve([0, 0, 0, 0])
    start = time.perf_counter()
    for deflection in DEFLECTIONS:
        solver.solve([0, 0, 0, deflection], tolerance=1e-5)
        forces.append(solver.reaction(3))
    return np.array(forces), time.perf_counter() - start


coarse = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (LENGTH, HEIGHT)], (18, 6))
network = dmn.train(rve.sample(cell, sized(200, 10)), sized(32, 4))
predicted, fast = respond(coarse, [(network, laws, None)])

shifts = np.array(list(np.ndindex(LENGTH, HEIGHT)))
corners = (cell.points[cell.elements] + shifts[:, None, None]).reshape(-1, 2)
points, elements = np.unique(corners.round(9), axis=0, return_inverse=True)
fine = create_mesh(points, elements.reshape(-1, cell.elements.shape[1]), cell.element)
phase = np.tile(cell.element_phase, len(shifts))[fine.topology.original_cell_index]
pure = []
for index, label in enumerate(cell.phases):
    single_leaf = dmn.Network(2, (label,), [0], [1.0], [], [])
    pure.append((single_leaf, {label: laws[label]}, np.flatnonzero(phase == index)))
resolved, slow = respond(fine, pure)

error = np.abs(predicted - resolved).max() / np.abs(resolved).max()
rows = [
    ["Model", "Elements", "Time, s", "Speed-up", "Largest difference in force, % of the peak"],
    ["Every inclusion meshed", f"{len(phase):,}", f"{slow:.1f}", "", ""],
    ["A 32-leaf network", 216, f"{fast:.2f}", f"{slow / fast:.0f}×", f"{100 * error:.1f}"],
]
record("structure", rows)
