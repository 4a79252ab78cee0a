"""The whole `rve sample` command on one rank and on two, and memory over 3,000 samples."""

import resource
import subprocess
import sys
import tempfile
from functools import partial

from common import median_seconds
from tables import record

import rve

with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "rve", "sample", "spinodal", "-o", f"{folder}/data.npz"]
    one, two = (
        median_seconds(partial(subprocess.run, [*command, "--samples=300", jobs], check=True), 1)
        for jobs in ("--jobs=1", "--jobs=2")
    )
rows = [
    ["Campaign", "Cost"],
    ["300 spinodal samples, one rank", f"{one:.0f} s"],
    ["Two ranks", f"{two:.0f} s ({one / two:.2f} times as fast)"],
]


def note_memory(done: int, total: int) -> None:
    if done in (100, 1000, total):
        peaks[done] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024


peaks: dict[int, int] = {}
rve.sample(rve.generate("inclusions", count=1, size=0.1), 3000, progress=note_memory)
rows += [[f"A small cell, after {done:,} samples", f"{peak} MB"] for done, peak in peaks.items()]
record("campaign", rows)
