"""This checkout's speed beside that of a commit, by default release 0.1, in turns on one core."""

import json
import os
import subprocess
import sys
from pathlib import Path

from common import ROOT
from tables import record

commit = sys.argv[1] if len(sys.argv) > 1 else "50f874b"
earlier = ROOT / "results" / "release" / commit
earlier.mkdir(parents=True, exist_ok=True)
archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE)
subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)


def timings(folder):
    command = [sys.executable, Path(__file__).with_name("workloads.py")]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


runs = [timings(folder) for folder in (earlier, ROOT) * 3]
rows = [["Work", f"Commit {commit}, ms", "Now, ms", "Ratio"]]
for name in runs[0]:
    before, now = (min(run[name] for run in runs[first::2]) for first in (0, 1))
    rows.append([name, f"{1e3 * before:.4g}", f"{1e3 * now:.4g}", f"{now / before:.2f}"])
record("release", rows)
