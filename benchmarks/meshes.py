"""The processor time of the DNS on shipped meshes."""

import time
import timeit
from functools import partial

from common import example_case, sized, two_digits  # isort: skip

from tables import record

import rve

WORK = {
    "25 plastic steps": partial(rve.simulate, case=example_case("plastic")),
    "200 samples": partial(rve.sample, samples=200),
}

rows = [["Cell", "Work", "Time, s"]]
RUNS = [
    ("inclusions", "25 plastic steps", 3),
    ("spheres", "25 plastic steps", 1),
    ("spheres", "200 samples", 1),
]
for name, title, repeats in sized(RUNS, RUNS[:1]):
    # This compiles all that the timed runs need.
    small = rve.generate(name, count=1, size=0.16 if name == "spheres" else 0.05)
    rve.sample(small, 2) if "samples" in title else WORK[title](small)
    work = partial(WORK[title], rve.load_cell(name))
    seconds = min(timeit.repeat(work, timer=time.process_time, number=1, repeat=repeats))
    rows.append([name, title, two_digits(seconds)])
record("meshes", rows)
