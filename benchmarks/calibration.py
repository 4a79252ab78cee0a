"""Time and scatter of calibration for plasticity alone, on the results of `make paper`."""

import time

from common import CELLS, ROOT, dataset, paper_errors

import dmn
from dmn.base.console import print_table

rows = [["cell", "seconds", "validation, %", "median, %", "worst, %"]]
for cell in CELLS:
    folder = ROOT / "results" / "paper" / cell
    network, data = dmn.Network.load(folder / "grown.json"), dataset(cell, "training")
    examples, start = dmn.read_examples(*sorted(folder.glob("*-tension/paths-*"))), time.time()
    networks = [dmn.calibrate(network, examples, data, seed=seed) for seed in range(2)]
    rows.append([cell, f"{(time.time() - start) / 2:.0f}", *paper_errors(cell, networks)[:3]])
print_table(rows)
