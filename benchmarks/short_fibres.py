"""Cells of short fibres: how long they take to make, and how many voxels a fibre needs."""

import time

from common import sized, two_digits  # isort: skip

import numpy as np
from tables import record

import dmn
import rve

ORIENTATIONS = [(1, 0, 0), (0.77, 0.21, 0.02), (0.5, 0.5, 0), (0.5, 0.35, 0.15), (1 / 3,) * 3]
GLASS_IN_PBT = {"1": dmn.Elastic(E=72e3, nu=0.22), "2": dmn.Elastic(E=2292, nu=0.4)}
MEASURED = {0: 8665, 30: 6181, 60: 4713, 90: 4603}
"""Young's modulus in MPa by the angle to the flow, from Dey and others (2023)."""
ASPECT, SIDE = 28.6, 31.6

rows = [["Orientation", "Fraction", "Aspect ratio", "Slowest of 2 seeds, s"]]
packings = [*((eigenvalues, 0.2, 25) for eigenvalues in ORIENTATIONS), (ORIENTATIONS[-1], 0.35, 5)]
for orientation, fraction, aspect in sized(packings, [(ORIENTATIONS[0], 0.1, 5)]):
    seconds = []
    for seed in range(2):
        start, options = time.process_time(), {"aspect": aspect, "orientation": orientation}
        rve.generate("short-fibres", fraction=fraction, seed=seed, **options)
        seconds.append(time.process_time() - start)
    shares = ", ".join(f"{share:.2f}" for share in orientation)
    rows.append([shares, fraction, aspect, two_digits(max(seconds))])
record("fibre-packing", rows)

rows = [["Degree", "Voxels a side", "A diameter", *(f"E at {angle}°, MPa" for angle in MEASURED)]]
for degree, voxels in sized([(1, 96), (1, 160), (0, 96), (0, 128)], [(0, 32)]):
    options = {"aspect": sized(ASPECT, 3), "orientation": ORIENTATIONS[1], "voxels": voxels}
    cell = rve.generate("short-fibres", fraction=0.178, **options)
    result, moduli = rve.homogenize(cell, dmn.Case(GLASS_IN_PBT), degree), []
    for angle, measured in MEASURED.items():
        E = result.seen_from(dmn.Case(GLASS_IN_PBT, angle=angle).axes(3)).engineering["E1"]
        moduli.append(f"{E:,.0f} ({100 * (E / measured - 1):+.1f} %)")
    rows.append([degree, voxels, np.round(voxels / SIDE, 1), *moduli])
record("short-fibres", [*rows, ["Measured", "", "", *(f"{E:,}" for E in MEASURED.values())]])
