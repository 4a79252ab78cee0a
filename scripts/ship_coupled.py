"""Build the coupled networks that ship with the package: all, or those of the named cells."""

import sys
from pathlib import Path

import dmn
import rve
from dmn.base.console import note

ROOT = Path(__file__).parents[1]
CASES = {name: ["plastic"] for name in ("spinodal", "layered", "fibres", "spheres")}
CASES |= {"inclusions": ["plastic", "rubber"], "porous": ["porous"]}

for cell in sys.argv[1:] or CASES:
    cases = [dmn.Case.load(ROOT / "examples" / "cases" / f"{name}.toml") for name in CASES[cell]]
    output = ROOT / "dmn" / "networks" / f"{cell}-coupled.json"
    folder = ROOT / "results" / "coupled"
    # The defaults were tuned on the random paths of seeds 0 to 3.
    rve.reduce(rve.load_cell(cell), cases, output, keep=folder / cell, seed=7, report=note)
