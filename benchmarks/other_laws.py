"""The shipped networks with laws that calibration never saw, in tension and partly back."""

from common import (
    CELLS,
    errors,
    example_case,
    first_step,
    percent,
    sized,
    stored_curve,
)
from tables import record

import dmn
import rve

ELASTIC = {"E": 100.0, "nu": 0.3}
POWER = dmn.PowerLaw(initial=0.08, coefficient=0.4, exponent=0.4)
UNSEEN = {
    "Voce": (500.0, dmn.J2(**ELASTIC, hardening=dmn.Voce(initial=0.12, saturated=0.2, rate=80.0))),
    "power and kinematic": (1.0, dmn.J2(**ELASTIC, hardening=POWER, kinematic=3.0)),
    "Maxwell": (500.0, dmn.Maxwell(**ELASTIC, prony=[[0.5, 0.0, 0.1], [0.3, 0.1, 1.0]])),
    "own_law.py": (500.0, example_case("own_law").laws["1"]),
}

rows = [["Cell", "Phase 2", "Phase 1", "Linear data only, %", "Calibrated, %"]]
for cell in CELLS:
    for title, (E, matrix) in list(UNSEEN.items())[: sized(4 if cell == "inclusions" else 2, 1)]:
        laws = {"1": dmn.Elastic(E=E, nu=0.19), "2": matrix}
        case = dmn.Case(laws, [{"steps": 15, "e11": 0.01}, {"steps": 10, "e11": 0.004}])
        case = sized(case, first_step(case))
        example = dmn.Example(title, case, stored_curve(rve.load_cell(cell), case))
        found = [errors(dmn.Network.load(n), [example])[0] for n in (cell, f"{cell}-calibrated")]
        rows.append([cell, title, f"E = {E:g}", *map(percent, found)])
record("other-laws", rows)
