"""From tensile tests of a short-fibre plastic to a notched plate that breaks.

    mpiexec -n 2 python examples/notched_plate.py [FOLDER] [--quick]

The matrix's law and its limit are fitted to two tests, and checked on a third. The plate, with its
fibres along the load, is then pulled until it has no force left. The tests are simulated ones, from
benchmarks/strength.py; put your own in their place. With --quick the mesh is very coarse.
"""

import sys
from pathlib import Path

from rve.mpi import MPI  # isort: skip

import dolfinx
import numpy as np
from matplotlib.collections import PolyCollection

import dmn
from dmn.cli.fits import print_fit
from dmn.plotting.style import panels, save_figure
from rve.structure import DisplacementSolver, QuadratureMaterial, displacement_space, support

LENGTH, WIDTH, THICKNESS, NOTCH = 24.0, 10.0, 2.0, 2.0  # mm
quick, folders = "--quick" in sys.argv, [word for word in sys.argv[1:] if word != "--quick"]
folder, comm = Path(folders[0] if folders else "results/notched-plate"), MPI.COMM_WORLD
here = Path(__file__).parent

network = dmn.Family.load("short-fibres").select(0.15, (0.77, 0.21, 0.02))
if comm.rank == 0:
    start = dmn.Case.load(here / "cases" / "breaking.toml")
    tests = [f"{here}/tensile-tests/{angle}.csv@{angle}" for angle in (0, 90, 45)]
    free = "2.E, 2.hardening, 2.failure"
    fit = dmn.fit(network, start, tests[:2], free, hold_out=tests[2])
    print_fit(fit, as_json=False)
    fit.case.save(folder / "fitted.toml")
    save_figure(fit.plot(), folder / "fit.png")
    if not quick:
        save_figure(dmn.strength(network, fit.case).plot(), folder / "strength.png")
comm.barrier()
laws = dmn.Case.load(folder / "fitted.toml").laws

# A quarter of the plate: y and z start on its planes of symmetry. Its edge has a notch halfway.
counts, corner = (9, 2, 1) if quick else (41, 8, 1), np.array([LENGTH, WIDTH / 2, THICKNESS / 2])
mesh = dolfinx.mesh.create_box(comm, [0 * corner, corner], counts, dolfinx.mesh.CellType.hexahedron)
x = mesh.geometry.x
x[:, 1] *= 1 - 2 * NOTCH / WIDTH * np.exp(-(((x[:, 0] - LENGTH / 2) / NOTCH) ** 2))
u = dolfinx.fem.Function(displacement_space(mesh, 1))
material = QuadratureMaterial(dmn.Composite(network, laws, threads=1), u)
supports = [*(support(u, axis, 0.0, axis) for axis in range(3)), support(u, 0, LENGTH, 0)]
solver = DisplacementSolver([material], u, supports)
pulls = [[0.0, 0.0, 0.0, pull] for pull in np.linspace(0, *(0.6, 7) if quick else (0.32, 33))[1:]]
history = solver.follow(pulls, fields=folder / "fields" / "plate.pvd", tolerance=1e-6)
travel, force = history.displacements[:, 3], 4 * history.reactions[:, 3]

owned = mesh.topology.index_map(3).size_local
nodes = np.array([u.function_space.dofmap.cell_dofs(cell) for cell in range(owned)])
outlines = u.function_space.tabulate_dof_coordinates()[nodes[:, [0, 1, 3, 2]], :2]
shown = (material.state.failure_index.clip(0, 1), material.state.damage)
parts = comm.gather((outlines, *(field.reshape(-1, 8)[:owned].mean(axis=1) for field in shown)))
if comm.rank == 0:
    figure, (field, curve) = panels(2, size=(5.2, 3.6))
    outlines, index, damage = map(np.concatenate, zip(*parts, strict=True))
    for values, side, name, colors in (
        (index, 1, "failure index", "viridis"),
        (damage, -1, "damage", "Reds"),
    ):
        polygons = PolyCollection(
            outlines * [1, side], array=values, cmap=colors, clim=(0, 1), ec="0.6", lw=0.2
        )
        field.add_collection(polygons)
        figure.colorbar(polygons, label=name, location="top" if side > 0 else "bottom", shrink=0.6)
    field.set(xlim=(0, LENGTH), ylim=(-WIDTH / 2, WIDTH / 2), aspect="equal")
    curve.plot(travel, force, ".-")
    curve.set(xlabel="travel, mm", ylabel="force, N")
    curve.grid(alpha=0.3)
    save_figure(figure, folder / "plate.png")
    print(f"\nThe plate breaks at {force.max():.0f} N, and then carries {abs(force[-1]):.0f} N.")
