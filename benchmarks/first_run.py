"""How long the first prediction of each kind compiles, beside release 0.1."""

import contextlib
import sys
import tempfile

from common import RELEASE, ROOT, checkout, process_cost, two_digits
from tables import record

SUBJECTS = [("inclusions", "plastic"), ("inclusions", "rubber"), ("inclusions-coupled", "plastic")]


def seconds(folder, network, laws):
    case = ROOT / "examples" / "cases" / f"{laws}.toml"
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        command = sys.executable, "-m", "dmn", "predict", network, case, "-o", "curve.csv"
        return process_cost(*command, PYTHONPATH=str(folder), NUMBA_CACHE_DIR=empty)[0]


rows = [["Network", "Laws", f"Commit {RELEASE}", "Now"]]
for name, laws in SUBJECTS:
    folders = [ROOT] if name.endswith("coupled") else [checkout(RELEASE), ROOT]
    repeats = [[seconds(folder, name, laws) for folder in folders] for _ in range(3)]
    least = [two_digits(min(times)) for times in zip(*repeats, strict=True)]
    rows.append([f"`{name}`", laws, *["", *least][-2:]])
record("first-run", rows)
