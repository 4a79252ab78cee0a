"""An injection-moulded plate with a hole, a skin and a core, pulled into plasticity.

    mpiexec -n 2 python examples/moulded_plate.py [FOLDER]

An eighth is modelled. In the skin the fibres follow the flow round the hole, and in the core they
lie across it. A moulding simulation would give that as the table which is written here first.
"""

import sys
from pathlib import Path

from rve.mpi import MPI  # isort: skip

import dolfinx
import numpy as np
from matplotlib.collections import PolyCollection

import dmn
from dmn.plotting.style import panels, save_figure
from rve.structure import DisplacementSolver, QuadratureMaterial, displacement_space, support

RADIUS, SIDE, HALF_THICKNESS, LAYERS = 4.0, 16.0, 1.5, 3
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "results/moulded-plate")
comm = MPI.COMM_WORLD

# Map a cube onto the plate: one axis runs outward, one round the hole, and one through it.
mesh = dolfinx.mesh.create_unit_cube(comm, 10, 14, LAYERS, dolfinx.mesh.CellType.hexahedron)
outward, angle = mesh.geometry.x[:, 0] ** 1.5, mesh.geometry.x[:, 1] * np.pi / 2
ray = np.column_stack([np.cos(angle), np.sin(angle)])
mesh.geometry.x[:, :2] = ray * (RADIUS + outward * (SIDE / ray.max(axis=1) - RADIUS))[:, None]
mesh.geometry.x[:, 2] *= HALF_THICKNESS
u = dolfinx.fem.Function(displacement_space(mesh, 1))
owned = mesh.topology.index_map(3).size_local
nodes = u.function_space.tabulate_dof_coordinates()[u.function_space.dofmap.list[:owned]]


def on_every_rank(values):
    return np.concatenate(comm.allgather(values[:owned]))


corners, elements = map(on_every_rank, (nodes, 1 + np.array(mesh.topology.original_cell_index)))
x, y, z = corners.mean(axis=1).T
core = z < HALF_THICKNESS / LAYERS
heading = -np.angle(1 - (RADIUS / (x + 1j * y)) ** 2) + core * np.pi / 2
main = np.column_stack([np.cos(heading), np.sin(heading), 0 * heading])
first, second = np.where(core, 0.62, 0.78)[:, None, None], np.where(core, 0.32, 0.19)[:, None, None]
along, through = main[:, :, None] * main[:, None], np.diag([0.0, 0.0, 1.0])
tensors = first * along + second * (np.eye(3) - along - through) + (1 - first - second) * through
if comm.rank == 0:
    table = dmn.Microstructure(elements, fraction=np.where(core, 0.18, 0.16), orientation=tensors)
    table.save(folder / "fibres.csv")
comm.barrier()

laws = dmn.Case.load(Path(__file__).parent / "cases" / "glass-polymer.toml").laws
composite = dmn.Composite(dmn.Family.load("short-fibres"), laws, threads=1)
table = dmn.Microstructure.load(folder / "fibres.csv")
material = QuadratureMaterial(composite, u, microstructure=table)
supports = [*(support(u, axis, 0.0, axis) for axis in range(3)), support(u, 0, SIDE, 0)]
solver = DisplacementSolver([material], u, supports)

pulls, forces = 0.03 * np.arange(7), [0.0]
for pull in pulls[1:]:
    corrections = solver.solve([0.0, 0.0, 0.0, pull], tolerance=1e-6)
    forces.append(solver.reaction(3))
    if comm.rank == 0:
        print(f"u = {pull:.2f}, force {forces[-1]:.4f}:", *(f"{c:.0e}" for c in corrections))

stress = on_every_rank(material.stress[..., 0].mean(axis=1))
if comm.rank == 0:
    figure, (*fields, curve) = panels(3, size=(4.4, 3.8))
    layers = {"skin": z > HALF_THICKNESS * (1 - 1 / LAYERS), "core": core}
    for axes, (name, layer) in zip(fields, layers.items(), strict=True):
        outlines = corners[layer][:, [0, 1, 3, 2], :2]
        drawn = PolyCollection(outlines, array=stress[layer], cmap="YlOrRd", clim=(0, stress.max()))
        axes.add_collection(drawn)
        strokes = {"pivot": "mid", "headaxislength": 0, "headlength": 0, "scale": 28}
        axes.quiver(x[layer], y[layer], *main[layer, :2].T, **strokes)
        axes.set(xlim=(0, SIDE), ylim=(0, SIDE), aspect="equal", title=f"The {name} and its fibres")
    figure.colorbar(drawn, ax=fields, label="s11, MPa")
    curve.plot(100 * pulls / SIDE, np.divide(forces, SIDE * HALF_THICKNESS), "o-")
    curve.set(xlabel="elongation, %", ylabel="force over the full section, MPa")
    save_figure(figure, folder / "plate.png")
