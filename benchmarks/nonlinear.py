"""Median and worst errors on paths that no network was fitted to, from the finished studies.

Also with laws that calibration never saw, on the cells of `make paper`.
"""

import json

import numpy as np
from common import CELLS, ROOT, example_case

import dmn
import rve
from dmn.base.console import percent, print_table
from rve.study.store import Store

ELASTIC = {"E": 100.0, "nu": 0.3}
POWER = dmn.PowerLaw(initial=0.08, coefficient=0.4, exponent=0.4)
UNSEEN = {
    "Voce": (500.0, dmn.J2(**ELASTIC, hardening=dmn.Voce(initial=0.12, saturated=0.2, rate=80.0))),
    "power and kinematic": (1.0, dmn.J2(**ELASTIC, hardening=POWER, kinematic=3.0)),
    "Maxwell": (500.0, dmn.Maxwell(**ELASTIC, prony=[[0.5, 0.0, 0.1], [0.3, 0.1, 1.0]])),
    "own_law.py": (500.0, example_case("own_law").laws["1"]),
}


def spread(errors):
    return f"{100 * np.median(errors):.1f} / {100 * max(errors):.1f}"


for file in sorted((ROOT / "results").glob("*/results.json")):
    print(f"\n{file.parent.name}")
    for name, cell in json.loads(file.read_text())["cells"].items():
        rows = [[name, "validation", "seconds", "plasticity, %", "rubber, %", "speed-up"]]
        for key, network in cell["networks"].items():
            results = {title: case["networks"][key] for title, case in cell["cases"].items()}
            regimes = [
                [own["error"] for title, own in results.items() if ("rubber" in title) == rubber]
                for rubber in (False, True)
            ]
            ratios = [own["speed_up"] for own in results.values() if own["speed_up"]]
            rows.append(
                [
                    key,
                    percent(network["errors"]["validation"]["mean_error"]),
                    f"{network['training_seconds']:.0f}",
                    *(spread(errors) if errors else "" for errors in regimes),
                    f"{min(ratios):,.0f} to {max(ratios):,.0f}" if ratios else "",
                ]
            )
        print_table(rows)

print("\nOther laws in phase 2: the largest error, in tension and back")
store, rows = Store(ROOT / "results" / "paper"), [["cell", "law", "phase 1", "grown", "calibrated"]]
for cell in CELLS:
    for title, (E, matrix) in list(UNSEEN.items())[: 4 if cell == "inclusions" else 2]:
        laws = {"1": dmn.Elastic(E=E, nu=0.19), "2": matrix}
        case = dmn.Case(laws, [{"steps": 15, "e11": 0.01}, {"steps": 10, "e11": 0.004}])
        path = store.curve(cell, f"unseen-{case.fingerprint()}")
        if not path.exists():
            rve.simulate(rve.load_cell(cell), case).save(path)
        networks = (dmn.Network.load(store.network(cell, n)) for n in ("grown", "grown-calibrated"))
        errors = (dmn.compare(dmn.Curve.load(path), dmn.predict(own, case)) for own in networks)
        rows.append([cell, title, f"E = {E:g}", *(percent(own.max_error) for own in errors)])
print_table(rows)
