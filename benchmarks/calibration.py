"""Time and scatter of calibration, on the paths and networks of `make paper`."""

import time

from common import CELLS, ROOT, dataset, paper_errors

import dmn
from dmn.console import print_table

rows = [["cell", "paths", "seconds", "validation, %", "median, %", "worst, %", "rubber, %"]]
for cell in CELLS:
    folder = ROOT / "results" / "paper" / cell
    network, data = dmn.Network.load(folder / "grown.json"), dataset(cell, "training")
    for title, pattern, seeds in (("plastic", "*-tension", 2), ("all", "*", 1)):
        examples = dmn.read_examples(*sorted(folder.glob(f"{pattern}/paths-*")))
        start = time.perf_counter()
        networks = [dmn.calibrate(network, examples, data, seed=s + 1) for s in range(seeds)]
        seconds = (time.perf_counter() - start) / seeds
        rows.append([cell, title, f"{seconds:.0f}", *paper_errors(cell, networks)])
print_table(rows)
