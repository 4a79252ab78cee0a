"""A study's results as tables of text, for the terminal and the report."""

from typing import Any

from dmn.base.console import percent
from dmn.models.provenance import PathCheck
from dmn.validation.budget import error_text
from rve.study.reporting.verdict import budgets, held_out_checks, laws_title

Table = list[list[str]]
_SUBJECT = ["cell", "network", "laws of"]
_RANDOM_PATH_TITLES = ["median", "90th percentile", "worst", "strain up to", "elastic error"]
_ERROR_TITLES = {
    "training": "training",
    "validation": "validation (held out)",
    "contrast": "high contrast (held out)",
}


def summary_tables(results: dict[str, Any]) -> dict[str, Table]:
    """Tables by title. Each starts with its header, and one with no other rows is left out."""
    names = list(next(iter(results["cells"].values()))["networks"])
    kinds = [kind for kind in _ERROR_TITLES if results["samples"][kind]]
    tested = [[*_SUBJECT, "paths", *_RANDOM_PATH_TITLES]]
    typical = [[*_SUBJECT, "network against DNS", "mesh", "sample", "largest"]]
    cases = [["cell", "case", "DNS", *names]]
    sizes = [["cell", "network", "leaves", "first phase", *map(_ERROR_TITLES.__getitem__, kinds)]]
    held_out = [[*_SUBJECT, "paths", "before", "after"]]
    for name, cell in results["cells"].items():
        for title, case in cell["cases"].items():
            errors = [f"{_error(run)} ({_speed(run)})" for run in case["networks"].values()]
            cases.append([name, title, _dns(case), *errors])
        for key, network in cell["networks"].items():
            fraction = f"{next(iter(network['fractions'].values())):.3f}"
            errors = [_elastic_error(network, kind) for kind in kinds]
            sizes.append([name, key, _size(network), fraction, *errors])
            for title, budget in budgets(cell, key).items():
                typical.append([name, key, title, *map(error_text, budget), budget.largest or ""])
            for check in held_out_checks(network):
                row = [name, key, laws_title(cell, check), str(len(check.paths))]
                if check.random:
                    tested.append(row + _random_path_columns(network, check))
                else:
                    before, after = percent(check.max_error_before or 0), percent(check.max_error)
                    held_out.append([*row, before, after])
    tables = {
        "Error on random paths, which nothing was fitted to": tested,
        "Typical errors of the network, and of the DNS itself": typical,
        "Error on each case, with the time of a prediction and its speed-up over the DNS": cases,
        "Sizes, and mean errors on the elastic data": sizes,
        "Largest error on the calibration paths that were held out": held_out,
    }
    return {title: rows for title, rows in tables.items() if len(rows) > 1}


def _random_path_columns(network: dict[str, Any], check: PathCheck) -> list[str]:
    errors = map(percent, (check.median_error, check.p90_error or 0, check.max_error))
    elastic = percent(network["errors"]["validation"]["mean_error"])
    return [*errors, f"{check.strain:.3g}", elastic]


def _elastic_error(network: dict[str, Any], kind: str) -> str:
    return percent(network["errors"][kind]["mean_error"]) + _published(network, kind, " %")


def _size(network: dict[str, Any]) -> str:
    if "modes" not in network:
        return f"{network['leaves']}{_published(network, 'leaves')}"
    sizes = [(network.get(f"{k}modes"), network.get(f"{k}points")) for k in ("", "finite_")]
    return "; at finite strain ".join(f"{m} modes, {p} points" for m, p in sizes if p)


def _published(network: dict[str, Any], key: str, unit: str = "") -> str:
    value = (network["published"] or {}).get(key)
    return "" if value is None else f" (paper: {value:g}{unit})"


def _dns(case: dict[str, Any]) -> str:
    ended = f", ended early at step {case['dns_steps']}" if case["dns_failure"] else ""
    return f"{case['dns_seconds']:.1f} s{ended}"


def _error(network: dict[str, Any]) -> str:
    error = "none" if network["error"] is None else percent(network["error"])
    return error + (", ended early" if network["failure"] else "")


def _speed(network: dict[str, Any]) -> str:
    ratio = network["speed_up"]
    speed_up = f", {float(f'{ratio:.2g}'):,.0f}×" if ratio else ""
    return f"{1e3 * network['seconds']:.2f} ms{speed_up}"
