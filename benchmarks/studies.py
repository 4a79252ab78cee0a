"""The three worked studies' errors against the DNS. It runs what `results` does not hold yet."""

from common import OUTPUT, QUICK, ROOT, percent, quantiles, sized
from tables import record

import rve

rows = [["Study", "Load", "Coupled network", "Tree, linear data only"]]
for name in sized(("carbon-epoxy", "sic-aluminium", "filled-rubber"), ["filled-rubber"]):
    results = rve.run_study(ROOT / "examples" / f"{name}.toml", OUTPUT / name, quick=QUICK)
    (cell,) = results["cells"].values()
    for title, case in cell["cases"].items():
        assert not case["dns_failure"], case["dns_failure"]
        errors = (percent(case["networks"][kind]["error"]) for kind in ("coupled", "tree"))
        rows.append([name, title, *errors])
    path_errors = []
    for kind in ("coupled", "tree"):
        checks = [check for check in cell["networks"][kind]["checks"] if check.get("random")]
        path_errors.append([error for check in checks for error in check["errors"]])
    rows.append([name, f"{len(path_errors[0])} random paths", *map(quantiles, path_errors)])
record("studies", rows)
