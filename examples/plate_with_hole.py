"""A plate of the inclusion composite with a hole, pulled into plasticity and let back.

    mpiexec -n 2 python examples/plate_with_hole.py [FOLDER]

A quarter is modelled, in plane stress, with the network at every quadrature point.
"""

import sys
from pathlib import Path

from rve.mpi import MPI  # isort: skip

import dolfinx
import meshio
import numpy as np
from matplotlib.collections import PolyCollection

import dmn
from dmn.plotting.style import panels, save_figure
from rve.structure import DisplacementSolver, QuadratureMaterial, displacement_space, support

RADIUS, SIDE = 1.0, 4.0
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/plate")
comm = MPI.COMM_WORLD

# Map a square onto the quarter plate: one axis runs outward, the other round the hole.
mesh = dolfinx.mesh.create_unit_square(comm, 14, 20)
outward, angle = mesh.geometry.x[:, 0] ** 1.5, mesh.geometry.x[:, 1] * np.pi / 2
ray = np.column_stack([np.cos(angle), np.sin(angle)])
mesh.geometry.x[:, :2] = ray * (RADIUS + outward * (SIDE / ray.max(axis=1) - RADIUS))[:, None]

u = dolfinx.fem.Function(displacement_space(mesh))
laws = dmn.Case.load(Path(__file__).parent / "cases" / "plastic.toml").laws
composite = dmn.Composite(dmn.Network.load("inclusions"), laws, plane_stress=True, threads=1)
material = QuadratureMaterial(composite, u)
supports = [support(u, 0, 0.0, 0), support(u, 1, 0.0, 1), support(u, 0, SIDE, 0)]
solver = DisplacementSolver([material], u, supports)

pulls, forces = 0.001 * np.array([*range(13), 11, 10, 9, 8]), [0.0]
for pull in pulls[1:]:
    corrections = solver.solve([0.0, 0.0, pull])
    forces.append(solver.reaction(2))
    if comm.rank == 0:
        print(f"u = {pull:.3f}, force {forces[-1]:.8f}:", *(f"{c:.0e}" for c in corrections))

owned = mesh.topology.index_map(2).size_local
corners = np.array([u.function_space.dofmap.cell_dofs(cell)[:3] for cell in range(owned)])
local = (
    u.function_space.tabulate_dof_coordinates()[corners],
    u.x.array.reshape(-1, 2)[corners],
    material.stress[:owned].mean(axis=1) / composite.notation.scale,
)
parts = comm.gather(local)
if comm.rank == 0:
    triangles, displacement, stress = map(np.concatenate, zip(*parts, strict=True))
    figure, (field, curve) = panels(2, size=(4.8, 3.8))
    polygons = PolyCollection(triangles[..., :2], array=stress[:, 0], cmap="RdBu_r")
    polygons.set_clim(-abs(stress[:, 0]).max(), abs(stress[:, 0]).max())
    field.add_collection(polygons)
    field.set(xlim=(0, SIDE), ylim=(0, SIDE), aspect="equal", title="after unloading")
    figure.colorbar(polygons, label="s11, GPa")
    curve.plot(pulls, forces, "o-")
    curve.set(xlabel="displacement of the edge", ylabel="force per thickness")
    save_figure(figure, folder / "plate.png")
    meshio.Mesh(
        triangles.reshape(-1, 3),
        [("triangle", np.arange(3 * len(triangles)).reshape(-1, 3))],
        {"displacement": np.pad(displacement.reshape(-1, 2), ((0, 0), (0, 1)))},
        {name: [values] for name, values in zip(("s11", "s22", "s12"), stress.T, strict=True)},
    ).write(folder / "plate.vtu")
