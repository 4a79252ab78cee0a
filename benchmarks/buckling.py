"""Why a tree is far off for layered rubber: the stiff layers fold."""

from common import IMAGES, errors, materials, percent, sized  # isort: skip

import numpy as np
from matplotlib.colors import ListedColormap
from tables import record

import dmn
import rve
from dmn.plotting.curves import draw_curves
from dmn.plotting.style import panels, phase_color, save_figure
from rve.cells.plot import draw_elements

SHEAR = {"F12": -0.23582, "F21": -0.23582}
LOADS = {
    "along the layers": {"steps": 11, "F11": 2.0347} | SHEAR,
    "across, to F22 = 1.19": {"steps": 2, "F22": 1.188, "F12": -0.043, "F21": -0.043},
    "across, to F22 = 2.03": {"steps": 11, "F22": 2.0347} | SHEAR,
}
cell, laws = rve.load_cell("layered"), materials("hard-rubber").laws
networks = {name: dmn.Network.load(name) for name in ("layered", "layered-calibrated")}


def stiff_stretch(F, weights):
    """The mean stretch of the stiff phase along x, from rows (F11, F22, F12, F21)."""
    return f"{np.average(np.hypot(F[:, 0], F[:, 3]), weights=weights):.2f}"


rows = [["Pulled", "Error, linear data, %", "Calibrated, %", "The cell's stretch along x"]]
rows[0] += ["The stiff phase's: DNS", "Linear data", "Calibrated"]
for title, load in sized(LOADS, {"a little": {"steps": 1, "F22": 1.02}}).items():
    case, steps = dmn.Case(laws, [load]), {}
    curves = {"DNS": rve.simulate(cell, case, observe=steps.__setitem__)}
    curves |= {name: dmn.predict(tree, case, leaf_fields=True) for name, tree in networks.items()}
    last, example = steps[load["steps"]], dmn.Example(title, case, curves["DNS"])
    row = [title, *(percent(errors(network, [example])[0]) for network in networks.values())]
    row.append(stiff_stretch(curves["DNS"].strain[-1:], None))
    row.append(stiff_stretch(last.strain, cell.element_volumes * (cell.element_phase == 0)))
    for name, network in networks.items():
        weights = network.weights * (network.leaf_phase == 0)
        row.append(stiff_stretch(curves[name].leaves.strain[-1], weights))
    rows.append(row)
record("buckling", rows)

figure, axes = panels(3, size=(3.3, 3.2))
colors = {"cmap": ListedColormap([phase_color(0), phase_color(1)]), "antialiased": False}
draw_elements(axes[0], cell, cell.points + last.displacement, cell.element_phase, **colors)
axes[0].set(xticks=[], yticks=[], title="the cell at the end")
draw_curves(axes[1], curves, 1)
draw_curves(axes[2], curves, 3)
axes[1].legend(fontsize="small")
save_figure(figure, IMAGES / "buckling.png")
