"""Build the coupled networks that ship with the package: all, or those of the named cells."""

import sys
from pathlib import Path

import dmn
import rve
from dmn.base.console import note

ROOT = Path(__file__).parents[1]
CASES = {own: ["plastic"] for own in ("spinodal", "layered", "fibres", "spheres")}
CASES |= {"inclusions": ["plastic", "rubber"], "porous": ["porous"]}

for cell in sys.argv[1:] or CASES:
    cases = [dmn.Case.load(ROOT / "examples" / "cases" / f"{own}.toml") for own in CASES[cell]]
    output, folder = (
        ROOT / "dmn" / "networks" / f"{cell}-coupled.json",
        ROOT / "results" / "coupled",
    )
    # The walks of seeds 0 to 3 served to settle the defaults.
    rve.reduce(rve.load_cell(cell), cases, output, keep=folder / cell, seed=7, report=note)
