"""Cells whose faces are tied, beside meshes of the same size whose faces match."""

import runpy
import tempfile
import warnings
from pathlib import Path

from common import ROOT, sized  # isort: skip
import numpy as np
from tables import record

import dmn
import rve

corner_ball = runpy.run_path(str(ROOT / "tests" / "cells.py"))["corner_ball"]
warnings.filterwarnings("ignore", ".*are tied by the mortar")
SIZES = {2: (0.16, 0.08, 0.04, 0.02, 0.005), 3: (0.2, 0.15, 0.1, 0.07)}
STIFF, SOFT = dmn.Elastic(E=1000, nu=0.2), dmn.Elastic(E=100, nu=0.3)
TWO, EQUAL = dmn.Case({"1": STIFF, "2": SOFT}), dmn.Case({"1": SOFT, "2": SOFT})


def error(cell, case, degree, expected):
    found = rve.homogenize(cell, case, degree).stiffness
    return f"{np.abs(found - expected).max() / expected.max():.1e}"


rows = [["Cell", "Element size", "Degree 1: tied", "Matching", "Degree 2: tied", "Matching"]]
rows[0].append("Equal phases, tied")
with tempfile.TemporaryDirectory() as folder:
    for dim, (*sizes, finest) in sized(SIZES, {2: (0.16, 0.08)}).items():
        reference = corner_ball(Path(folder), dim, finest, 1, optimise=False)
        exact = rve.homogenize(reference, TWO).stiffness
        uniform = EQUAL.mixture("12", {}, dim).stiffness[0]
        for size in sizes:
            cells = [
                corner_ball(Path(folder), dim, size, ratio, optimise=ratio > 1)
                for ratio in (1.6, 1)
            ]
            assert [len(cell.contacts) for cell in cells] == [dim, 0]
            errors = [error(cell, TWO, degree, exact) for degree in (1, 2) for cell in cells]
            rows.append([f"{dim}D", size, *errors, error(cells[0], EQUAL, 2, uniform)])
record("tied-faces", rows)
