"""This checkout's speed beside a commit's, by default the last release, in turns on one core."""

import json
import os
import subprocess
import sys
from pathlib import Path

from common import ARGUMENTS, OUTPUT, RELEASE, ROOT, checkout, sized
from tables import record

import rve

commit = ARGUMENTS[0] if ARGUMENTS else RELEASE
earlier, mesh = checkout(commit), OUTPUT / "release" / "cell.msh"
rve.generate("inclusions", count=2, size=sized(0.06, 0.2), straight=True).save(mesh)


def worker(folder):
    command = [
        sys.executable,
        Path(__file__).with_name("workloads.py"),
        mesh,
        earlier / "dmn" / "networks",
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}, **pipes
    )


def seconds(process, title):
    print(title, file=process.stdin, flush=True)
    return float(process.stdout.readline())


rows = [["Work", f"Commit {commit}, ms", "Now, ms", "Ratio"]]
with worker(earlier) as old, worker(ROOT) as new:
    titles, _ = (json.loads(process.stdout.readline()) for process in (old, new))
    for title in titles:
        # The machine's speed drifts within seconds, so the two alternate often.
        repeats = [[seconds(process, title) for process in (old, new)] for _ in range(sized(10, 1))]
        before, now = map(min, zip(*repeats, strict=True))
        rows.append([title, f"{1e3 * before:.4g}", f"{1e3 * now:.4g}", f"{now / before:.2f}"])
record("release", rows)
