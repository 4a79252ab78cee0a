"""What the strain moments gain with linear data only, on the plastic random walks."""

from dataclasses import replace

from common import CELLS, PLASTIC, dataset, elastic_error, errors, spread, walks
from tables import record

import dmn

rows = [["Cell", "Fitted to", "Elastic, %", "Walks: median / 90th percentile / worst, %"]]
for cell in CELLS:
    data, validation = (dataset(cell, kind) for kind in ("training", "validation"))
    tests = walks(cell, *PLASTIC)
    for title, own in {"stiffness": replace(data, probes=None), "and moments": data}.items():
        networks = [dmn.train(own, 64, seed=seed, validation=validation) for seed in range(3)]
        pooled = [error for network in networks for error in errors(network, tests)]
        rows.append([cell, title, ", ".join(map(elastic_error, networks)), spread(pooled)])
record("probes", rows)
