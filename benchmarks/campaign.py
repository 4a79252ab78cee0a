"""The whole `rve sample` command on one rank and on two, and memory over 3,000 samples."""

import resource
import subprocess
import sys
import tempfile
from functools import partial

from common import median_seconds, sized
from tables import record

import rve

SAMPLES = sized(300, 2)

with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "rve", "sample", "spinodal", "-o", f"{folder}/data.npz"]
    command.append(f"--samples={SAMPLES}")
    one, two = (
        median_seconds(partial(subprocess.run, [*command, jobs], check=True), 1)
        for jobs in ("--jobs=1", "--jobs=2")
    )
rows = [
    ["Campaign", "Cost"],
    [f"{SAMPLES} spinodal samples, one rank", f"{one:.0f} s"],
    ["Two ranks", f"{two:.0f} s ({one / two:.2f} times as fast)"],
]


def note_memory(done: int, total: int) -> None:
    if done in (100, 1000, total):
        peaks[done] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


peaks: dict[int, int] = {}
rve.sample(rve.generate("inclusions", count=1, size=0.1), sized(3000, 10), progress=note_memory)
rows += [[f"A small cell, after {done:,} samples", f"{peak} MB"] for done, peak in peaks.items()]
record("campaign", rows)
