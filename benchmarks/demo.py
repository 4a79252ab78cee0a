"""The demo's worst errors over seeds, and its time on two ranks beside that of commit 2bba7ad.

Its settings were chosen on seeds 0 to 3, 11 and 12.
"""

import json
import shutil
import sys

from common import ROOT, checkout, percent, process_cost
from tables import record

SEEDS = 0, 21, 22, 23


def run(code, seed, *options):
    folder = ROOT / "results" / "demo-seeds"
    shutil.rmtree(folder, ignore_errors=True)
    study = shutil.copytree(code / "examples", folder) / "demo.toml"
    study.write_text(f"seed = {seed}\n" + study.read_text())
    command = sys.executable, "-P", "-m", "rve", "run", study, "-o", folder / "out", "--jobs", 2
    seconds = process_cost(*command, *options, PYTHONPATH=str(code), PYTHONSAFEPATH="1")[0]
    cell = json.loads((folder / "out" / "results.json").read_text())["cells"]["inclusions"]
    checks = sorted(cell["networks"]["coupled"]["checks"], key=lambda check: check["finite"])
    return [seed, f"{seconds:.0f}", *(percent(check["max_error"]) for check in checks)]


rows = [["Code", "Seed", "Time, s", "Worst plastic walk, %", "Worst rubber walk, %"]]
for name, code, seeds in (("Commit 2bba7ad", checkout("2bba7ad"), [0]), ("Now", ROOT, SEEDS)):
    # This compiles what is not yet in the cache.
    run(code, 0, "--quick")
    rows += [[name, *run(code, seed)] for seed in seeds]
record("demo", rows)
