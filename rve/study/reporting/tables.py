"""A study's results as tables of text, for the terminal and the report."""

from collections.abc import Iterator
from typing import Any

from dmn.base.console import percent
from dmn.models.provenance import PathCheck
from dmn.validation.budget import error_text
from dmn.validation.summary import describe_materials
from rve.study.reporting.verdict import budgets

Table = list[list[str]]
_SUBJECT = ["cell", "network", "laws of"]
_ERROR_TITLES = {
    "training": "training",
    "validation": "validation (held out)",
    "contrast": "high contrast (held out)",
}


def summary_tables(results: dict[str, Any]) -> dict[str, Table]:
    """Tables by title. Each starts with its header."""
    cells = results["cells"]
    names = list(next(iter(cells.values()))["networks"])

    def by_case(entry: Any) -> Table:
        rows = (
            [name, title, _dns(case), *map(entry, case["networks"].values())]
            for name, cell in cells.items()
            for title, case in cell["cases"].items()
        )
        return [["cell", "case", "DNS", *names], *rows]

    tables = {}
    tested = [
        subject + _random_path_columns(network, check)
        for subject, network, check in _held_out(cells)
        if check.random
    ]
    if tested:
        columns = ["paths", "median", "90th percentile", "worst", "strain up to", "elastic error"]
        tables["Error on random paths, which nothing was fitted to"] = [_SUBJECT + columns, *tested]
    typical = [
        [name, key, title, *map(error_text, budget), budget.largest or ""]
        for name, cell in cells.items()
        for key in cell["networks"]
        for title, budget in budgets(cell, key).items()
    ]
    if typical:
        header = [*_SUBJECT, "network against DNS", "mesh", "sample", "largest"]
        tables["Typical errors of the network, and of the DNS itself"] = [header, *typical]
    if any(cell["cases"] for cell in cells.values()):
        title = "Error on each case, with the time of a prediction and its speed-up over the DNS"
        tables[title] = by_case(lambda network: f"{_error(network)} ({_speed(network)})")
    kinds = [kind for kind in _ERROR_TITLES if results["samples"][kind]]
    tables["Sizes, and mean errors on the elastic data"] = [
        ["cell", "network", "leaves", "first phase", *map(_ERROR_TITLES.__getitem__, kinds)],
        *(
            [name, key, _size(network), f"{next(iter(network['fractions'].values())):.3f}"]
            + [_elastic_error(network, kind) for kind in kinds]
            for name, cell in cells.items()
            for key, network in cell["networks"].items()
        ),
    ]
    checks = [
        [*subject, str(len(check.paths)), *_before_and_after(check)]
        for subject, _, check in _held_out(cells)
        if not check.random
    ]
    if checks:
        header = [*_SUBJECT, "paths", "before", "after"]
        tables["Largest error on the calibration paths that were held out"] = [header, *checks]
    return tables


def _held_out(cells: dict[str, Any]) -> Iterator[tuple[list[str], dict[str, Any], PathCheck]]:
    """Yield each held-out check's `_SUBJECT` columns, its network's results, and the check."""
    for name, cell in cells.items():
        for key, network in cell["networks"].items():
            for check in (PathCheck(**entry) for entry in network.get("checks", ())):
                if check.held_out:
                    case = cell.get("materials", {}).get(check.materials)
                    yield [name, key, case or describe_materials(check)], network, check


def _random_path_columns(network: dict[str, Any], check: PathCheck) -> list[str]:
    errors = map(percent, (check.median_error, check.p90_error or 0, check.max_error))
    elastic = percent(network["errors"]["validation"]["mean_error"])
    return [str(len(check.paths)), *errors, f"{check.strain:.3g}", elastic]


def _before_and_after(check: PathCheck) -> list[str]:
    return [percent(check.max_error_before or 0), percent(check.max_error)]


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
