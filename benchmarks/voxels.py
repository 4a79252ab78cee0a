"""Time and peak memory of the FFT solver's commands, by the image's size and by its contrast."""

import tempfile
from pathlib import Path

from common import command_cost, example_case, sized, sphere, two_digits  # isort: skip

import numpy as np
from tables import record

import dmn
import rve
from rve.cells.voxels import voxel_cell

SIDE = sized(64, 24)
MATRIX = dmn.Elastic(E=1, nu=0.3)
with tempfile.TemporaryDirectory() as name:
    image, elastic, plastic, curve = (
        Path(name) / f for f in ("a.npy", "a.toml", "b.toml", "c.csv")
    )
    dmn.Case({"1": dmn.Elastic(E=5, nu=0.3), "2": MATRIX}).save(elastic)
    example_case("plastic").save(plastic)
    rows = [["Command", "Voxels", "Time, s", "µs a voxel", "Peak memory, GB", "Bytes a voxel"]]
    commands = {
        "`homogenize`": (["homogenize", image, elastic], sized((101, 192, 256), [12])),
        "`simulate`, 25 plastic steps": (
            ["simulate", image, plastic, "-o", curve],
            sized((32, 48), [9]),
        ),
    }
    for title, (arguments, sides) in commands.items():
        # The first run compiles, and the second is what starting costs.
        np.save(image, 2 - sphere(8))
        start = [command_cost(*arguments) for _ in range(2)][1]
        for side in sides:
            np.save(image, 2 - sphere(side))
            cost = command_cost(*arguments)
            per_voxel = np.subtract(cost, start) / side**3 * [1e6, 1e9]
            times = two_digits(cost[0]), two_digits(per_voxel[0])
            rows.append([title, f"{side}³", *times, f"{cost[1]:.2f}", two_digits(per_voxel[1])])
    record("voxels", rows)

    others = {
        "5 times as stiff": dmn.Elastic(E=5, nu=0.3),
        "100 times as stiff": dmn.Elastic(E=100, nu=0.3),
        "10,000 times as stiff": dmn.Elastic(E=1e4, nu=0.3),
        "10,000 times as soft": dmn.Elastic(E=1e-4, nu=0.3),
        "Pores": dmn.Void(),
        "100 times as soft, ν = 0.4999": dmn.Elastic(E=0.01, nu=0.4999),
    }
    spinodal = rve.generate("spinodal", dim=3, size=1 / SIDE).grid.phase
    rows = [["Phase 1", "Sphere", "Spinodal", "Difference from dolfinx"]]
    seconds = []
    for title, law in [*others.items()][: sized(None, 1)]:
        (case := dmn.Case({"1": law, "2": MATRIX})).save(elastic)
        rows.append([title])
        for phase in (1 - sphere(SIDE), spinodal):
            np.save(image, 1 + phase)
            seconds.append(command_cost("homogenize", image, elastic)[0])
            rows[-1].append(f"{seconds[-1] / seconds[0]:.1f}×")
        coarse = voxel_cell(spinodal[::4, ::4, ::4], ("1", "2"), 1.0)
        ours, theirs = (rve.homogenize(coarse, case, solver=s).stiffness for s in ("fft", "fem"))
        rows[-1].append(f"{np.abs(np.linalg.eigvals(np.linalg.solve(theirs, ours)) - 1).max():.0e}")
    record("contrast", rows)
