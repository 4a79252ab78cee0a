"""One cell of short fibres in finer and finer voxels, of both degrees."""

import time

from common import example_case, sized, two_digits  # isort: skip

from tables import record

import dmn
import rve

SIDE, FINEST_PLASTIC = 23, {0: 128, 1: 80}
GRIDS = [(0, 48), (0, 64), (0, 80), (0, 128), (0, 192), (1, 48), (1, 80), (1, 128)]
SHAPE = sized({}, {"aspect": 3})
MODULI = "E1", "E2", "G12"

laws = example_case("glass-polymer").laws
pulls = [dmn.Case(laws, [{"steps": 8, name: 0.025}]) for name in ("e11", "e22")]
rows = [["Degree", "Voxels a diameter", *MODULI, "σ11 at 2.5 %", "σ22 at 2.5 %", "Both, s"]]
for degree, voxels in sized(GRIDS, [(0, 32)]):
    cell = rve.generate("short-fibres", orientation=(0.6, 0.3, 0.1), voxels=voxels, **SHAPE)
    constants = rve.homogenize(cell, pulls[0], degree).engineering
    row = [degree, f"{voxels / SIDE:.1f}", *(f"{constants[name]:,.0f}" for name in MODULI)]
    start, plastic = time.process_time(), ["", "", ""]
    if voxels <= FINEST_PLASTIC[degree]:
        curves = [rve.simulate(cell, case, degree, slack=1e3) for case in pulls]
        plastic = [f"{curve.stress[-1].max():.1f}" for curve in curves]
        plastic.append(two_digits(time.process_time() - start))
    rows.append(row + plastic)
    print(*rows[-1], flush=True)
record("fibre-voxels", rows)
