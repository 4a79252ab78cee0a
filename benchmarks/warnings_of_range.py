"""Whether the validity warnings tell large errors from small ones, on realistic composites.

With `--settled-on` it prints the composites that the limits were chosen on, and records nothing.
"""

import sys
import warnings

from common import errors, percent, sized, stored_curve  # isort: skip
from composites import composites
from tables import print_table, record

import dmn
import rve
from dmn.models.validity.api import validity_of

HELD_OUT = "--settled-on" not in sys.argv
SHIPPED = rve.load_cell("inclusions")
PACKED = rve.generate("inclusions", fraction=0.55, count=sized(40, 4), seed=int(HELD_OUT))
NETWORKS = {
    f"`{name}`": (dmn.load_network(name), SHIPPED)
    for name in ("inclusions", "inclusions-calibrated", "inclusions-coupled")
}
NETWORKS["The family `inclusions` at 0.55"] = dmn.Family.load("inclusions").select(0.55), PACKED


def warns(network, case):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dmn.predict(network, case)
    return bool(caught)


def recorded(network, case):
    """The worst error in the nearest check or, without one, in the best check at small strain."""
    nearest = validity_of(network, case.mixture_in(network), case.duration).nearest
    checks = (check for check in network.provenance.checks if check.random and not check.finite)
    return nearest.max_error if nearest else min(check.max_error for check in checks)


loads = [(name, case) for name, cases in composites(HELD_OUT) for case in cases][: sized(None, 2)]
rows = [["Network", "Composites, loads", "Over three times its recorded error (not warned of)"]]
rows[0] += ["Within that (warned of)", "Worst error without a warning, %"]
for title, (network, cell) in NETWORKS.items():
    examples = [dmn.Example(name, case, stored_curve(cell, case)) for name, case in loads]
    over, within, silent = [], [], []
    for example, error in zip(examples, errors(network, examples), strict=True):
        warned = warns(network, example.case)
        (over if error > 3 * recorded(network, example.case) else within).append(warned)
        silent += [error] * (not warned)
    count = f"{len({example.name for example in examples})}, {len(examples)}"
    figures = f"{len(over)} ({over.count(False)})", f"{len(within)} ({sum(within)})"
    rows.append([title, count, *figures, percent(max(silent))])
if HELD_OUT:
    record("range", rows)
else:
    print_table(rows)
