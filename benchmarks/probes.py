"""What the strain moments gain with linear data only, on the paths of `make paper`."""

from dataclasses import replace

import numpy as np
from common import CELLS, ROOT, dataset

import dmn
from dmn.console import print_table
from rve.study.plan import read_plan
from rve.study.store import Store

store, folder = Store(ROOT / "results" / "paper"), ROOT / "examples"
plans = read_plan(folder / "paper.toml").cases
rows = [["cell", "fitted to", "validation, %", "plasticity: median, %", "worst, %", "rubber, %"]]
for cell in CELLS:
    cases = {name: own.build(folder, name) for name, own in plans.items() if cell in own.cells}
    curves = [dmn.Curve.load(store.curve(cell, name)) for name in cases]
    rubber = np.array([case.finite for case in cases.values()])
    data = dataset(cell, "training")
    for title, own in {"stiffness": replace(data, probes=None), "and moments": data}.items():
        figures = []
        for seed in range(3):
            network = dmn.train(own, 64, seed=seed)
            predicted = [dmn.predict(network, case) for case in cases.values()]
            errors = np.array([e.max_error for e in map(dmn.compare, curves, predicted)])
            elastic = dmn.evaluate(network, dataset(cell, "validation")).mean_error
            plastic = errors[~rubber]
            figures.append([elastic, np.median(plastic), plastic.max(), errors[rubber].max()])
        columns = 100 * np.transpose(figures)
        rows.append([cell, title, *(", ".join(f"{x:.2g}" for x in three) for three in columns)])
print_table(rows)
