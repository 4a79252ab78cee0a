"""This checkout's speed beside a commit's, by default release 0.1, run alternately on one core."""

import json
import os
import subprocess
import sys
from pathlib import Path

from common import RELEASE, ROOT, checkout
from tables import record

commit = sys.argv[1] if len(sys.argv) > 1 else RELEASE


def worker(folder):
    command = [sys.executable, Path(__file__).with_name("workloads.py")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, **pipes
    )


def seconds(process, title):
    print(title, file=process.stdin, flush=True)
    return float(process.stdout.readline())


rows = [["Work", f"Commit {commit}, ms", "Now, ms", "Ratio"]]
with worker(checkout(commit)) as old, worker(ROOT) as new:
    titles, _ = (json.loads(process.stdout.readline()) for process in (old, new))
    for title in titles:
        # The machine's speed drifts within seconds, so the two alternate often.
        repeats = [[seconds(process, title) for process in (old, new)] for _ in range(10)]
        before, now = map(min, zip(*repeats, strict=True))
        rows.append([title, f"{1e3 * before:.4g}", f"{1e3 * now:.4g}", f"{now / before:.2f}"])
record("release", rows)
