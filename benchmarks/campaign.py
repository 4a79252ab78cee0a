"""The whole `rve sample` command on one rank and on two, and memory over 3,000 samples."""

import resource
import subprocess
import sys
import tempfile
from functools import partial

from common import median_seconds

import rve

with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "rve", "sample", "spinodal", "-o", f"{folder}/data.npz"]
    one, two = (
        median_seconds(partial(subprocess.run, [*command, "--samples=300", jobs], check=True), 1)
        for jobs in ("--jobs=1", "--jobs=2")
    )
print(f"300 spinodal samples: {one:.1f} s on one rank, {two:.1f} s on two ({one / two:.2f}×)")


def show_memory(done: int, total: int) -> None:
    if done in (100, 1000, total):
        print(f"{done} samples: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


rve.sample(rve.generate("inclusions", count=1, size=0.1), 3000, progress=show_memory)
