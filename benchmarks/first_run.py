"""How long the first prediction of each kind compiles."""

import contextlib
import sys
import tempfile

from common import ROOT, process_cost, sized, two_digits
from tables import record

SUBJECTS = [("inclusions", "plastic"), ("inclusions", "rubber"), ("inclusions-coupled", "plastic")]


def seconds(network, laws):
    case = ROOT / "examples" / "cases" / f"{laws}.toml"
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        command = sys.executable, "-m", "dmn", "predict", network, case, "-o", "curve.csv"
        return process_cost(*command, PYTHONPATH=str(ROOT), NUMBA_CACHE_DIR=empty)[0]


rows = [["Network", "Laws", "Time, s"]]
for name, laws in sized(SUBJECTS, SUBJECTS[:1]):
    rows.append(
        [f"`{name}`", laws, two_digits(min(seconds(name, laws) for _ in range(sized(3, 1))))]
    )
record("first-run", rows)
