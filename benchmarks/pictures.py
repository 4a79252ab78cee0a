"""The pictures of the README and of docs/paper.md, from the results of `make paper`."""

from common import CELLS, ROOT

import dmn
import rve
from dmn.plotting.curves import draw_curves
from dmn.plotting.network import draw_treemap
from dmn.plotting.style import panels, save_figure
from rve.cells.plot import draw_cell
from rve.study.store import Store

store, images = Store(ROOT / "results" / "paper"), ROOT / "docs" / "images"


def draw_case(axes, cell, case, networks):
    curves = {"DNS": store.curve(cell, case)} | {n: store.curve(cell, case, n) for n in networks}
    draw_curves(axes, {name: dmn.Curve.load(path) for name, path in curves.items()}, 0)
    axes.set_title(f"{cell}, {case}")


figure, axes = panels(3, size=(3.2, 3))
draw_cell(axes[0], rve.load_cell("inclusions"))
axes[0].set(title="cell", xticks=[], yticks=[])
draw_treemap(axes[1], dmn.Network.load(store.network("inclusions", "grown-calibrated")), "network")
draw_case(axes[2], "inclusions", "hard-unloading", ["grown-calibrated"])
axes[2].set_title("prediction")
axes[2].legend(["DNS", "network"])
save_figure(figure, images / "overview.png")

figure, axes = panels(9, 3, (3.1, 2.5))
for row, cell in enumerate(CELLS):
    draw_cell(axes[3 * row], rve.load_cell(cell))
    for column, case in enumerate(("soft-unloading", "hard-rubber"), 1):
        draw_case(
            axes[3 * row + column], cell, case, ["depth-5", "depth-7", "grown", "grown-calibrated"]
        )
axes[2].legend(fontsize="small")
save_figure(figure, images / "paper.png")
