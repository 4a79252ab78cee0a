"""What the strain moments gain with linear data only, on the plastic random load paths."""

from dataclasses import replace
from functools import partial

from common import (
    CELLS,
    PLASTIC,
    dataset,
    elastic_error,
    errors,
    quantiles,
    random_paths,
    sized,
)
from tables import record

import dmn

rows = [["Cell", "Fitted to", "Elastic, %", "Paths: median / 90th percentile / worst, %"]]
for cell in CELLS:
    data, validation = (dataset(cell, kind) for kind in ("training", "validation"))
    tests = random_paths(cell, *PLASTIC)
    for title, samples in {"stiffness": replace(data, probes=None), "and moments": data}.items():
        train = partial(dmn.train, samples, sized(64, 4), validation=validation)
        networks = [train(seed=seed) for seed in range(3)]
        pooled = [error for network in networks for error in errors(network, tests)]
        rows.append([cell, title, ", ".join(map(elastic_error, networks)), quantiles(pooled)])
record("probes", rows)
