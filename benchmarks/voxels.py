"""Time and peak memory of `rve homogenize` on spinodal voxels, as the cell grows."""

import tempfile

import numpy as np
from common import ROOT, command_cost
from tables import record

import rve

rows = [["Voxels", "Unknowns", "Time, s", "Peak memory, GB"]]
with tempfile.TemporaryDirectory() as folder:
    # The first, small run compiles the forms.
    for side in (4, 16, 20, 32, 48, 64):
        cell = rve.generate("spinodal", dim=3, size=1 / side)
        np.save(f"{folder}/cell.npy", 1 + cell.element_phase.reshape(side, side, side))
        case = ROOT / "examples/cases/plastic.toml"
        seconds, memory = command_cost("homogenize", f"{folder}/cell.npy", case)
        rows.append([f"{side}³", f"{3 * side**3:,}", f"{seconds:.0f}", f"{memory:.2f}"])
record("voxels", [rows[0], *rows[2:]])
