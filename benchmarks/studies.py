"""The three worked studies' errors against the DNS. It runs what `results` does not hold yet."""

from common import ROOT, hundredths, spread
from tables import record

import rve

rows = [["Study", "Load", "Coupled network", "Tree, linear data only"]]
for name in ("carbon-epoxy", "sic-aluminium", "filled-rubber"):
    results = rve.run_study(ROOT / "examples" / f"{name}.toml", ROOT / "results" / name)
    (cell,) = results["cells"].values()
    for title, case in cell["cases"].items():
        assert not case["dns_failure"], case["dns_failure"]
        errors = (hundredths(case["networks"][own]["error"]) for own in ("coupled", "tree"))
        rows.append([name, title, *errors])
    walks = [
        [
            error
            for check in cell["networks"][own]["checks"]
            if check.get("random")
            for error in check["errors"]
        ]
        for own in ("coupled", "tree")
    ]
    rows.append([name, f"{len(walks[0])} random walks", *map(spread, walks)])
record("studies", rows)
