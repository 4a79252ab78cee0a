"""A linear DNS sample beside fedoo with pypardiso, on the same quadratic triangles.

Both sides set up once, outside the timing, and then solve one sample after another.
Needs `pip install ".[benchmarks]"`, here or in the Python given as the argument.
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ARGUMENTS, CELLS, median_seconds  # isort: skip

import numpy as np
from tables import record

import rve
from rve.campaigns.design.designs import design
from rve.dns.linear import LinearProblem

python = ARGUMENTS[0] if ARGUMENTS else sys.executable
rows = [["Cell", "Elements", "Ours, s", "fedoo, s", "Ratio", "Difference", "Our peak so far, MB"]]
for name in CELLS:
    cell = rve.load_cell(name)
    problem, phases = LinearProblem(cell), design("paper", cell.labels, 7, 0)
    first, waiting = problem.stiffness(phases[0]), iter(phases)
    ours = median_seconds(lambda: problem.stiffness(next(waiting)), len(phases))  # noqa: B023
    with tempfile.TemporaryDirectory() as folder:
        inputs = Path(folder) / "inputs.npz"
        np.savez(
            inputs,
            points=cell.points,
            triangles=cell.elements,
            phase=cell.element_phase,
            stiffness=phases,
        )
        command = [python, Path(__file__).with_name("fedoo_sample.py"), inputs]
        output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    theirs, stiffness = json.loads(output.splitlines()[-1])
    difference = np.linalg.norm(stiffness - first) / np.linalg.norm(first)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    times = f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.1f}"
    rows.append([name, len(cell.elements), *times, f"{difference:.0e}", megabytes])
record("linear-dns", rows)
