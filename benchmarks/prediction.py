"""The online solver's time and error against its leaves, on the spinodal cell."""

from functools import partial

from common import (
    dataset,
    dns_seconds,
    elastic_error,
    errors,
    example_case,
    median_seconds,
    quantiles,
    random_paths,
    sized,
    two_digits,
)
from tables import record

import dmn
import rve

CELL, LEAVES = sized(("spinodal", (8, 16, 32, 64)), ("inclusions", [4]))

plastic, rubber = example_case("plastic"), example_case("rubber")
data, validation = (dataset(CELL, kind) for kind in ("training", "validation"))
networks = {f"{n} leaves": dmn.train(data, n, validation=validation) for n in LEAVES}
networks["64 leaves, calibrated"] = dmn.Network.load(f"{CELL}-calibrated")
dns = dns_seconds(rve.load_cell(CELL), plastic)
tests = random_paths(CELL, "hard-plastic")

rows = [["Model", "25 plastic steps, ms", "Speed-up", "Plastic paths, %", "Elastic, %"]]
rows[0].append("50 rubber steps, ms")
for title, network in networks.items():
    small, finite = (
        median_seconds(partial(dmn.predict, network, c), 201) for c in (plastic, rubber)
    )
    speed = [two_digits(1e3 * small), f"{two_digits(dns / small)}×"]
    found = [quantiles(errors(network, tests)), elastic_error(network)]
    rows.append([title, *speed, *found, two_digits(1e3 * finite)])
record("prediction", [*rows, ["DNS", two_digits(1e3 * dns), "", "", "", ""]])
