"""The shipped coupled networks: their recorded errors, and their time beside the trees'.

Name some cells to measure only those.
"""

import sys

from common import dns_seconds, errors, example_case, spread, two_digits, walks  # isort: skip

from coupled import step_seconds
from tables import record

import dmn
import rve
from dmn.base.physics import mechanics
from dmn.models.files import shipped_networks

rows = [
    [
        "Network",
        "Laws",
        "Modes, points",
        "Its tests",
        "The trees' walks",
        "Time over the tree's",
        "Speed-up",
    ]
]
for name in sys.argv[1:] or ("inclusions", "spinodal", "layered", "porous", "fibres", "spheres"):
    network, cell = dmn.load_network(f"{name}-coupled"), rve.load_cell(name)
    trees = [dmn.load_network(own) for own in shipped_networks() if own == f"{name}-calibrated"]
    for check in network.provenance.checks:
        laws = "rubber" if check.finite else "plastic"
        case, part = (
            example_case("porous" if name == "porous" else laws),
            network.at(mechanics(cell.dim, check.finite)),
        )
        ours, *theirs = step_seconds([network, *trees], [case] * 5)
        speed_up = dns_seconds(cell, case) / case.segments[0].steps / ours
        size, ratio = (
            f"{part.modes}, {part.points}",
            "".join(f"{ours / own:.1f}×" for own in theirs),
        )
        other = spread(errors(network, walks(name, f"hard-{laws}"))) if trees else ""
        rows.append(
            [
                f"`{name}-coupled`",
                laws,
                size,
                spread(check.errors),
                other,
                ratio,
                f"{two_digits(speed_up)}×",
            ]
        )
record("shipped-coupled", rows, in_part=True)
