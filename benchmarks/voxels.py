"""Time and peak memory of `rve homogenize` on spinodal voxels, as the cell grows."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from common import ROOT
from tables import record

import rve

rows = [["Voxels", "Unknowns", "Time, s", "Peak memory, GB"]]
with tempfile.TemporaryDirectory() as folder:
    # The first, small run compiles the forms.
    for side in (4, 16, 20, 32, 48, 64):
        cell = rve.generate("spinodal", dim=3, size=1 / side)
        np.save(f"{folder}/cell.npy", 1 + cell.element_phase.reshape(side, side, side))
        command = [sys.executable, "-m", "rve", "homogenize", f"{folder}/cell.npy"]
        start = time.perf_counter()
        child = subprocess.Popen(
            [*command, ROOT / "examples/cases/plastic.toml"], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0
        seconds = time.perf_counter() - start
        rows.append(
            [f"{side}³", f"{3 * side**3:,}", f"{seconds:.0f}", f"{usage.ru_maxrss / 2**20:.2f}"]
        )
record("voxels", [rows[0], *rows[2:]])
