"""The memory of `rve reduce` on 64³ voxels, in one process. It needs 6 GB of temporary files."""

import tempfile
from pathlib import Path

from common import ROOT, command_cost, quantiles, sized, sphere  # isort: skip

import numpy as np
from tables import record

import dmn

SIDE = sized(64, 6)
PATHS = sized(42, 4)
"""The fewest paths that give the largest basis. More take no more memory."""
TESTS = sized(6, 2)

with tempfile.TemporaryDirectory() as name:
    image, output, modes = (Path(name) / file for file in ("cell.npy", "net.json", "modes.npz"))
    np.save(image, 2 - sphere(SIDE))
    given = image, ROOT / "examples" / "cases" / "plastic.toml", "-o", output, "--fields", modes
    memory = command_cost("reduce", *given, "--paths", PATHS, "--tests", TESTS)[1]
    network = dmn.load_network(output)
errors = network.provenance.checks[0].errors
header = ["Voxels", "DNS paths", "Modes, points", f"Errors on {TESTS} paths", "Peak memory, GB"]
row = [f"{SIDE}³", PATHS, f"{network.modes}, {network.points}", quantiles(errors), f"{memory:.1f}"]
record("reduce-image", [header, row])
