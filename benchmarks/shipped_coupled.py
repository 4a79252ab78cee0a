"""The shipped coupled networks: their recorded errors, and their time beside the trees'.

Name some cells to measure only those.
"""

from common import (  # isort: skip
    ARGUMENTS,
    CELLS,
    dns_seconds,
    errors,
    example_case,
    quantiles,
    random_paths,
    sized,
    two_digits,
)

from coupled import step_seconds
from tables import record

import dmn
import rve
from dmn.base.physics import mechanics
from dmn.models.files import shipped_networks

rows = [["Network", "Laws", "Modes, points", "Error on its tests, %"]]
rows[0] += ["Error on the trees' paths, %", "Time of a step, over the tree's", "Speed-up"]
for name in ARGUMENTS or (*CELLS, *sized(("porous", "fibres", "spheres"), ())):
    network, cell = dmn.load_network(f"{name}-coupled"), rve.load_cell(name)
    trees = [dmn.load_network(tree) for tree in shipped_networks() if tree == f"{name}-calibrated"]
    for check in network.provenance.checks:
        laws = "rubber" if check.finite else "plastic"
        case = example_case("porous" if name == "porous" else laws)
        part = network.at(mechanics(cell.dim, check.finite))
        coupled_time, *tree_times = step_seconds([network, *trees], [case] * 5)
        speed_up = dns_seconds(cell, case) / case.segments[0].steps / coupled_time
        size = f"{part.modes}, {part.points}"
        ratio = "".join(f"{coupled_time / tree_time:.1f}×" for tree_time in tree_times)
        on_tree_paths = (
            quantiles(errors(network, random_paths(name, f"hard-{laws}"))) if trees else ""
        )
        figures = quantiles(check.errors), on_tree_paths, ratio, f"{two_digits(speed_up)}×"
        rows.append([f"`{name}-coupled`", laws, size, *figures])
record("shipped-coupled", rows, in_part=True)
