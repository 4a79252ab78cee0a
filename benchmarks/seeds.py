"""Thirty seeds of each generator. A cell checks its own periodicity and elements when made."""

from common import sized

import rve

SEEDS = sized(30, 1)

for morphology, fraction, options in (
    ("inclusions", 0.29, {}),
    ("inclusions", 0.6, {}),
    ("inclusions", 0.6, {"aspect": 2.0}),
    ("spinodal", 0.5, {}),
    ("layered", 0.64, {}),
    ("uniform", 1.0, {}),
    ("coated", 0.2, {}),
    ("coated", 0.1, {"dim": 3}),
    ("aggregates", 0.18, {}),
    ("spheres", 0.2, {}),
    ("fibres", 0.4, {}),
    ("layered", 0.64, {"dim": 3}),
):
    cells = (
        rve.generate(morphology, fraction=fraction, seed=seed, **options) for seed in range(SEEDS)
    )
    miss = max(abs(cell.fractions["1"] - fraction) for cell in cells)
    print(
        f"{morphology} {fraction} {options or ''}: {SEEDS} valid cells, fraction within {miss:.1e}"
    )
