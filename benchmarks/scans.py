"""Time and peak memory of reading a part, or a coarser form, of a large scan."""

import tempfile

import numpy as np
from common import command_cost
from tables import record

rows = [["Option", "Voxels kept", "Time, s", "Peak memory, GB"]]
with tempfile.NamedTemporaryFile(suffix=".raw") as file:
    for layer in np.random.default_rng(0).integers(0, 2, (50, 50, 50), dtype=np.uint8):
        file.write(8 * layer.repeat(8, 0).repeat(8, 1).tobytes())
    file.flush()
    for option, side in {"--crop=:50,:50,:50": 50, "--coarsen=8": 50, "--coarsen=4": 100}.items():
        seconds, memory = command_cost("info", file.name, "--shape=400,400,400", option)
        rows.append([f"`{option}`", f"{side}³", f"{seconds:.1f}", f"{memory:.2f}"])
record("scans", rows)
