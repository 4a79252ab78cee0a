"""The DNS of shipped meshes beside release 0.1, which factorised at every iteration and sample."""

import os
import subprocess
import sys
import tempfile

import numpy as np
from common import RELEASE, ROOT, checkout
from tables import record

RUN = """
import sys, time, numpy as np, dmn, rve
name, work, repeats, output = sys.argv[1:]
case = dmn.Case.load("examples/cases/plastic.toml")
def solve(cell, samples):
    if work == "samples":
        return {"stiffness": rve.sample(cell, samples).homogenized}
    curve = rve.simulate(cell, case)
    return {"strain": curve.strain, "stress": curve.stress}
# This compiles all that the timed runs need.
solve(rve.generate(name, count=1, size=0.16 if name == "spheres" else 0.05), 2)
cell, seconds = rve.load_cell(name), []
for _ in range(int(repeats)):
    start = time.process_time()
    result = solve(cell, 200)
    seconds.append(time.process_time() - start)
np.savez(output, seconds=min(seconds), **result)
"""


def run(folder, *arguments):
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-c", RUN, *map(str, arguments), f"{scratch}/a.npz"]
        subprocess.run(
            command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, check=True
        )
        return dict(np.load(f"{scratch}/a.npz"))


def difference(old, new):
    """The relative difference: of a stiffness in its worst direction, of a curve over its peak."""
    if "stiffness" in old:
        ratios = np.linalg.eigvals(np.linalg.solve(old["stiffness"], new["stiffness"]))
        return np.abs(ratios - 1).max()
    return max(np.abs(new[k] - old[k]).max() / np.abs(old[k]).max() for k in ("strain", "stress"))


earlier = checkout(RELEASE)
rows = [["Cell", "Work", f"Commit {RELEASE}, s", "Now, s", "Speed-up", "Difference"]]
for name, work, repeats in [
    ("inclusions", "plastic steps", 3),
    ("spheres", "plastic steps", 1),
    ("spheres", "samples", 1),
]:
    runs = [[run(code, name, work, repeats) for code in (earlier, ROOT)] for _ in range(repeats)]
    before, now = (min(pair[side]["seconds"] for pair in runs) for side in (0, 1))
    figures = f"{before:.3g}", f"{now:.3g}", f"{before / now:.1f}×", f"{difference(*runs[0]):.0e}"
    rows.append([name, f"{200 if work == 'samples' else 25} {work}", *figures])
record("meshes", rows)
