"""Copy the shipped trees from the results of the studies in examples/: all, or the named cells'."""

import shutil
import sys
from pathlib import Path

import dmn

ROOT = Path(__file__).parents[1]
STUDIES = {"inclusions": "paper", "spinodal": "paper", "layered": "paper"}
STUDIES |= {"spheres": "spheres", "fibres": "fibres"}
SUFFIXES = "", "-calibrated"

for cell in sys.argv[1:] or STUDIES:
    folder, shipped = ROOT / "results" / STUDIES[cell] / cell, ROOT / "dmn" / "networks"
    paths = dmn.read_examples(*sorted(folder.glob("*/paths-*")))
    dns_errors = dmn.Network.load(folder / "grown.checked.json").meta["dns_errors"]
    linear, calibrated = (dmn.Network.load(folder / f"grown{suffix}.json") for suffix in SUFFIXES)
    for suffix, network in zip(SUFFIXES, (dmn.check(linear, paths), calibrated), strict=True):
        network.with_meta(dns_errors=dns_errors).save(shipped / f"{cell}{suffix}.json")
    shutil.copyfile(folder / "training.npz", shipped / f"{cell}.npz")
