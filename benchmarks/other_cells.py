"""The paper's nonlinear experiments on cells from another seed, and on a porous cell.

No setting of the trainers was chosen on these. To save time, the meshes are coarser, and only
the inclusions have rubber. `python benchmarks/nonlinear.py` then prints the errors.
"""

import tomllib

import tomli_w
from common import ROOT

import rve
from dmn.base.files import write_text
from rve.campaigns.ranks import on_root

EXAMPLES, OUTPUT = ROOT / "examples", ROOT / "results" / "other-cells"
SIZES = {"inclusions": 0.04, "spinodal": 0.03, "layered": 0.04}

cases = tomllib.loads((EXAMPLES / "paper.toml").read_text())["cases"]
for name, case in list(cases.items()):
    case["file"] = str(EXAMPLES / case["file"])
    if "rubber" in name:
        case["cells"] = ["inclusions"]
    if name.startswith("hard") and "inclusions" in case["cells"]:
        table = tomllib.loads((EXAMPLES / case["file"]).read_text())
        if "rubber" not in name:
            porous = {
                "phases": {"2": table["phases"]["2"]},
                "load": case.get("load", table["load"]),
            }
            cases[name.replace("hard", "void")] = porous | {"cells": ["porous"]}

study = {
    "title": "Cells from another seed",
    "cells": {
        name: {"morphology": name, "size": size, "seed": 1}
        for name, size in (SIZES | {"porous": 0.04}).items()
    },
    "networks": {"grown": {"leaves": 64, "calibrate": True}},
    "cases": cases,
}
on_root(lambda: write_text(OUTPUT / "study.toml", tomli_w.dumps(study)))
rve.run_study(OUTPUT / "study.toml", OUTPUT)
