"""Held-out errors and training times of the default trainer, and of the paper's."""

import time
from functools import partial

from common import (
    CELLS,
    PLASTIC,
    dataset,
    errors,
    percent,
    quantiles,
    random_paths,
    sized,
)
from tables import record

import dmn

runs = [
    (cell, f"{leaves} leaves", "training", partial(dmn.train, leaves=leaves))
    for cell in CELLS
    for leaves in sized((32, 64), [4])
]
hardest, leaves, depth = sized(("spinodal", 64, 7), ("inclusions", 4, 2))
runs[4:4] = [
    (hardest, f"{leaves} leaves, `--space wide`", "wide", partial(dmn.train, leaves=leaves)),
    (hardest, f"`--method sgd`, depth {depth}", "training", partial(dmn.train_sgd, depth=depth)),
]
# These calls compile the kernels, or load them from the cache.
dmn.train(dataset(hardest, "training"), leaves // 4 + 1)
dmn.train_sgd(dataset(hardest, "training"), depth, epochs=300)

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
