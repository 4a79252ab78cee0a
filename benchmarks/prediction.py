"""The online solver against the DNS of the spinodal cell, and its time against leaves."""

import subprocess
import sys
import tempfile
import time
from functools import partial

from common import ROOT, dataset, example_case, median_seconds

import dmn
import rve
from dmn.base.console import print_table

plastic, rubber = example_case("plastic"), example_case("rubber")
data = dataset("spinodal", "training")
networks = [dmn.train(data, leaves) for leaves in (8, 16, 32, 64)]

# From step 0 on, so that compiling and set-up do not count against the DNS.
clock = []
rve.simulate(
    rve.load_cell("spinodal"), plastic, progress=lambda *_: clock.append(time.perf_counter())
)
dns = clock[-1] - clock[0]
print(f"DNS, 25 plastic steps: {dns:.1f} s")

rows = [["leaves", "plastic, ms", "µs a leaf", "speed-up", "rubber (50 steps), ms"]]
for network in networks:
    small, finite = (
        median_seconds(partial(dmn.predict, network, c), 201) for c in (plastic, rubber)
    )
    per_leaf = f"{1e6 * small / network.leaves:.1f}"
    rows.append(
        [
            network.leaves,
            f"{1e3 * small:.3f}",
            per_leaf,
            f"{dns / small:,.0f}",
            f"{1e3 * finite:.2f}",
        ]
    )
print_table(rows)

with tempfile.TemporaryDirectory() as folder:
    networks[2].save(f"{folder}/net.json")
    command = [sys.executable, "-m", "dmn", "predict", f"{folder}/net.json"]
    command += [ROOT / "examples/cases/plastic.toml", "-o", f"{folder}/curve.csv"]
    seconds = median_seconds(partial(subprocess.run, command, check=True), 5)
print(f"The `dmn predict` command, warm: {seconds:.2f} s")
