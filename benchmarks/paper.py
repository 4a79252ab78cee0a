"""The tables and pictures of docs/paper.md, and the README's picture, from `make paper`.

The grown and the calibrated networks are the shipped ones.
"""

from common import (  # isort: skip
    CELLS,
    IMAGES,
    OUTPUT,
    QUICK,
    ROOT,
    dataset,
    errors,
    percent,
    sized,
)

import numpy as np
from tables import record

import dmn
import rve
from dmn.plotting.curves import draw_curves
from dmn.plotting.network import draw_treemap
from dmn.plotting.style import panels, save_figure
from rve.cells.plot import draw_cell
from rve.study.family_plan import read_any_plan
from rve.study.store import StudyStore

study, store = ROOT / "examples" / "paper.toml", StudyStore(OUTPUT / "paper")
if not (store.root / "results.json").exists():
    rve.run_study(study, store.root, quick=QUICK)
plan = read_any_plan(study, QUICK)
DEPTHS = [name for name in plan.networks if name != "grown"]
NAMES = (*DEPTHS, "grown", "calibrated")
networks, examples = {}, {}
for cell in CELLS:
    files = [*(store.network(cell, name) for name in DEPTHS), cell, f"{cell}-calibrated"]
    networks[cell] = dict(zip(NAMES, map(dmn.Network.load, files), strict=True))
    examples[cell] = {}
    for name, planned in plan.cases.items():
        if cell in planned.cells:
            case = planned.build(ROOT / "examples", name)
            examples[cell][name] = dmn.Example(name, case, dmn.Curve.load(store.curve(cell, name)))


def published(cell, name, figure):
    return f" ({getattr(plan.networks[name].published[cell], figure):g})" if name in DEPTHS else ""


def elastic(cell, network, kind):
    return percent(dmn.evaluate(network, dataset(cell, kind)).mean_error)


for figure in ("training", "leaves", "contrast"):
    rows = [["Cell", *NAMES]]
    for cell in CELLS:
        rows.append([cell])
        for name, network in networks[cell].items():
            value = network.leaves if figure == "leaves" else elastic(cell, network, figure)
            rows[-1].append(f"{value}{published(cell, name, figure)}")
    record(f"paper-{figure}", rows)

rows = [["Cell", "The cell's", *NAMES]]
for cell in CELLS:
    shares = (model.fractions["1"] for model in (rve.load_cell(cell), *networks[cell].values()))
    rows.append([cell, *(f"{share:.3f}" for share in shares)])
record("paper-fractions", rows)

hardest = sized("spinodal", "inclusions")
data = dataset(hardest, "contrast")
rows = [["Spinodal, contrast", *NAMES]]
for title, chosen in (("up to 100", data.contrasts() <= 100), ("beyond", data.contrasts() > 100)):
    found = (dmn.evaluate(tree, data[chosen]).mean_error for tree in networks[hardest].values())
    rows.append([title, *map(percent, found)])
record("paper-extrapolation", rows)

rows = [["Cell", "Regime", *NAMES]]
for cell in CELLS:
    figures = (elastic(cell, network, "validation") for network in networks[cell].values())
    rows.append([cell, "elasticity", *figures])
    for finite, regime in enumerate(("plasticity", "Mooney-Rivlin")):
        chosen = [example for example in examples[cell].values() if example.case.finite == finite]
        found = [errors(network, chosen) for network in networks[cell].values()]
        figures = (f"{percent(np.median(e))} / {percent(max(e))}" for e in found)
        rows.append([cell, regime, *figures])
record("paper-nonlinear", rows)


def draw_case(axes, cell, case, names):
    example = examples[cell][case]
    curves = {name: dmn.predict(networks[cell][name], example.case) for name in names}
    draw_curves(axes, {"DNS": example.curve} | curves, 0)
    axes.set_title(f"{cell}, {case}")


figure, axes = panels(3, size=(3.2, 3))
draw_cell(axes[0], rve.load_cell("inclusions"))
axes[0].set(title="cell", xticks=[], yticks=[])
draw_treemap(axes[1], networks["inclusions"]["calibrated"], "network")
draw_case(axes[2], "inclusions", "hard-unloading", ["calibrated"])
axes[2].set_title("prediction")
axes[2].legend(["DNS", "network"])
save_figure(figure, IMAGES / "overview.png")

figure, axes = panels(9, 3, (3.1, 2.5))
for row, cell in enumerate(CELLS):
    draw_cell(axes[3 * row], rve.load_cell(cell))
    for column, case in enumerate((sized("soft-unloading", "hard-shear"), "hard-rubber"), 1):
        draw_case(axes[3 * row + column], cell, case, NAMES[1:])
axes[2].legend(fontsize="small")
save_figure(figure, IMAGES / "paper.png")
