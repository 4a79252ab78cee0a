"""The demo's worst errors over seeds, and its time on two ranks beside the last release's.

Its settings were chosen on seeds 0 to 3, 11 and 12.
"""

import json
import shutil
import sys

from common import OUTPUT, QUICK, RELEASE, ROOT, checkout, percent, process_cost, sized
from tables import record

SEEDS = sized((0, 21, 22, 23), [0])


def run(code, seed, *options):
    folder = OUTPUT / "demo-seeds"
    shutil.rmtree(folder, ignore_errors=True)
    study = shutil.copytree(code / "examples", folder) / "demo.toml"
    study.write_text(f"seed = {seed}\n" + study.read_text())
    command = sys.executable, "-P", "-m", "rve", "run", study, "-o", folder / "out", "--jobs", 2
    seconds = process_cost(*command, *options, PYTHONPATH=str(code), PYTHONSAFEPATH="1")[0]
    cell = json.loads((folder / "out" / "results.json").read_text())["cells"]["inclusions"]
    checks = sorted(cell["networks"]["coupled"]["checks"], key=lambda check: check["finite"])
    return [seed, f"{seconds:.0f}", *(percent(check["max_error"]) for check in checks)]


rows = [["Code", "Seed", "Time, s", "Worst plastic path, %", "Worst rubber path, %"]]
codes = [(f"Commit {RELEASE}", checkout(RELEASE), SEEDS[:1]), ("Now", ROOT, SEEDS)]
for name, code, seeds in sized(codes, codes[1:]):
    # This compiles what is not yet in the cache.
    if not QUICK:
        run(code, 0, "--quick")
    rows += [[name, *run(code, seed, *sized([], ["--quick"]))] for seed in seeds]
record("demo", rows)
