"""Held-out errors and training times of the default trainer, and the paper's trainer's time."""

import time

from common import CELLS, dataset, median_seconds

import dmn
from dmn.base.console import percent, print_table

rows = [["cell", "leaves", "seed", "seconds", "validation", "high contrast"]]
for cell in CELLS:
    data, held_out = (
        dataset(cell, "training"),
        [dataset(cell, k) for k in ("validation", "contrast")],
    )
    dmn.train(data, 9)  # Compiles, or loads the cache.
    for leaves, seed in ((32, 0), (64, 0), (64, 1), (64, 2)):
        start = time.perf_counter()
        network = dmn.train(data, leaves, seed=seed)
        seconds = f"{time.perf_counter() - start:.1f}"
        errors = [percent(dmn.evaluate(network, samples).mean_error) for samples in held_out]
        rows.append([cell, leaves, seed, seconds, *errors])
print_table(rows)

for seed in range(3):
    network = dmn.train(dataset("spinodal", "wide"), 64, seed=seed)
    errors = [dmn.evaluate(network, dataset("spinodal", k)) for k in ("validation", "contrast")]
    print("spinodal, trained on the wide design:", *(percent(e.mean_error) for e in errors))

data = dataset("spinodal", "training")
dmn.train_sgd(data, 7, epochs=300)
seconds = median_seconds(lambda: dmn.train_sgd(data, 7, epochs=10_000), 1)
print(f"The paper's trainer, spinodal, depth 7, 10,000 epochs: {seconds:.0f} s")
