"""What the strain moments gain with linear data only, on the paths of `make paper`."""

from dataclasses import replace

from common import CELLS, dataset, paper_errors

import dmn
from dmn.base.console import print_table

rows = [["cell", "fitted to", "validation, %", "plasticity: median, %", "worst, %", "rubber, %"]]
for cell in CELLS:
    data = dataset(cell, "training")
    for title, own in {"stiffness": replace(data, probes=None), "and moments": data}.items():
        networks = [dmn.train(own, 64, seed=seed) for seed in range(3)]
        rows.append([cell, title, *paper_errors(cell, networks)])
print_table(rows)
