"""Held-out errors and training times of the default trainer, and of the paper's."""

import time
from functools import partial

from common import CELLS, PLASTIC, dataset, errors, percent, quantiles, random_paths
from tables import record

import dmn

runs = [
    (cell, f"{leaves} leaves", "training", partial(dmn.train, leaves=leaves))
    for cell in CELLS
    for leaves in (32, 64)
]
runs.insert(4, ("spinodal", "64 leaves, `--space wide`", "wide", partial(dmn.train, leaves=64)))
runs.insert(5, ("spinodal", "`--method sgd`, depth 7", "training", partial(dmn.train_sgd, depth=7)))
# These calls compile the kernels, or load them from the cache.
dmn.train(dataset("spinodal", "training"), 16)
dmn.train_sgd(dataset("spinodal", "training"), 7, epochs=300)

rows = [["Cell", "Network", "Time, s", "Validation, %", "High contrast, %", "Plastic paths, %"]]
for cell, title, kind, train in runs:
    data, start = dataset(cell, kind), time.process_time()
    network = train(data)
    seconds = f"{time.process_time() - start:.1f}"
    elastic = (dmn.evaluate(network, dataset(cell, name)) for name in ("validation", "contrast"))
    means = [percent(result.mean_error) for result in elastic]
    plastic = quantiles(errors(network, random_paths(cell, *PLASTIC)))
    rows.append([cell, title, seconds, *means, plastic])
record("training", rows)
