"""Time and scatter of calibration: the shipped `inclusions`, for hard plasticity alone."""

import time

from common import (
    OUTPUT,
    dataset,
    elastic_error,
    errors,
    materials,
    quantiles,
    random_paths,
    sized,
)
from tables import record

import dmn
import rve

folder, cell = OUTPUT / "calibration", rve.load_cell("inclusions")
examples = rve.run_paths(cell, materials("hard-plastic"), folder, sized(None, 1))
data, validation = (dataset("inclusions", kind) for kind in ("training", "validation"))
network, tests = dmn.Network.load("inclusions"), random_paths("inclusions", "hard-plastic")
dmn.calibrate(network, examples, data, rounds=sized(1, 0))  # Compiles, or loads the cache.
rows = [["Seed", "Processor time, s", "Elastic, %", "Paths: median / 90th percentile / worst, %"]]
for seed in range(sized(3, 1)):
    start = time.process_time()
    calibrated = dmn.calibrate(
        network, examples, data, seed=seed, validation=validation, **sized({}, {"rounds": 0})
    )
    seconds = f"{time.process_time() - start:.0f}"
    rows.append([seed, seconds, elastic_error(calibrated), quantiles(errors(calibrated, tests))])
record("calibration", rows)
