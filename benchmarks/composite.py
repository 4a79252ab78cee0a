"""`dmn.Composite` against the single-point solver: 25 plastic steps of one strain path."""

import time
from functools import partial

from common import dataset, example_case, median_seconds, sized  # isort: skip

import numpy as np
from tables import record

import dmn

RUNS = (10**3, 1), (10**5, 1), (10**5, 2), (10**6, 2)

network, case = dmn.train(dataset("inclusions", "training"), sized(32, 4)), example_case("plastic")
path = dmn.predict(network, case).strain[1:] * [1, 1, np.sqrt(2)]
single = median_seconds(partial(dmn.predict, network, case), 201) / len(path)

rows = [["Points", "Threads", "µs a point and step", "Faster than `dmn.predict`", "State, MB"]]
for points, threads in [(8, 1), *sized(RUNS, RUNS[:1])]:
    material = dmn.Composite(network, case.laws, threads=threads)
    # Points differ, so that the lanes of a vector need different numbers of iterations.
    sizes = np.random.default_rng(0).uniform(0.5, 1.5, (points, 1))
    state, start = material.initial_state(points), time.perf_counter()
    for strain in path:
        state = material.update(sizes * strain, state)[2]
    each = (time.perf_counter() - start) / points / len(path)
    megabytes = f"{state.variables.nbytes / 1e6:.1f}"
    rows.append([f"{points:,}", threads, f"{1e6 * each:.1f}", f"{single / each:.1f}×", megabytes])
del rows[1]  # That run only compiled the kernel.
record("composite", rows)
