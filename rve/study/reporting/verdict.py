"""Which of a cell's networks to use, and what is known of its error."""

from typing import Any, NamedTuple

from dmn.base.console import percent
from dmn.models.provenance import DnsErrors, PathCheck
from dmn.validation.budget import USUAL_TARGET, Budget, coarse_mesh
from dmn.validation.summary import describe_materials


class Verdict(NamedTuple):
    network: str
    file: str
    """The network's file, relative to the study's folder."""
    findings: list[str]
    cautions: list[str]


def verdict_on(name: str, cell: dict[str, Any]) -> Verdict:
    """Choose from a cell's results. The tests play no part in that, so that they stay held out."""
    networks = cell["networks"]

    def preference(key: str) -> tuple[bool, bool, float]:
        net = networks[key]
        calibrated = key.removesuffix("-calibrated") in set(networks) - {key}
        return not net["reduction"], not calibrated, net["errors"]["training"]["mean_error"]

    key = min(networks, key=preference)
    checks = _random_checks(networks[key])
    findings = [
        f"With the laws of {laws_title(cell, check)}, "
        f"its worst error on {len(check.paths)} random paths is {percent(check.max_error)}, and "
        f"the median {percent(check.median_error)}. They reach a strain of {check.strain:.3g}."
        for check in checks
    ]
    errors = {title: case["networks"][key]["error"] for title, case in cell["cases"].items()}
    if known := {title: error for title, error in errors.items() if error is not None}:
        worst = max(known, key=known.__getitem__)
        findings.append(
            f"On the cases' own paths the worst is {percent(known[worst])}, in {worst}."
        )
    if (reduction := networks[key]["reduction"]) and reduction["met"]:
        findings.append(f"It met its target of {percent(reduction['target'])}.")
    findings += [
        f"With the laws of {title}, the typical errors are: {budget}."
        for title, budget in budgets(cell, key).items()
    ]
    if not checks:
        elastic = networks[key]["errors"]["validation"]["max_error"]
        findings.append(f"Its worst error on held-out elastic samples is {percent(elastic)}.")
    file = f"{name}/{key}{'.checked' * bool(checks or cell['dns_errors'])}.json"
    return Verdict(key, file, findings, _cautions(cell, key))


def budgets(cell: dict[str, Any], key: str) -> dict[str, Budget]:
    """A network's error budgets, keyed by the first case with each set of laws."""
    checks = held_out_checks(cell["networks"][key])
    return {cell["materials"][dns.materials]: Budget.of(dns, checks) for dns in _dns_errors(cell)}


def held_out_checks(network: dict[str, Any]) -> list[PathCheck]:
    checks = (PathCheck(**entry) for entry in network["checks"])
    return [check for check in checks if check.held_out]


def laws_title(cell: dict[str, Any], check: PathCheck) -> str:
    """The first case with the check's laws, or else a description of them."""
    return cell["materials"].get(check.materials) or describe_materials(check)


def _dns_errors(cell: dict[str, Any]) -> list[DnsErrors]:
    return [DnsErrors(**entry) for entry in cell["dns_errors"]]


def _random_checks(network: dict[str, Any]) -> list[PathCheck]:
    return [check for check in held_out_checks(network) if check.random]


def _cautions(cell: dict[str, Any], key: str) -> list[str]:
    worst = {
        name: max(check.max_error for check in checks)
        for name, network in cell["networks"].items()
        if (checks := _random_checks(network))
    }
    cautions = []
    if key not in worst:
        cautions.append(
            "Its error on other paths can be several times as large. "
            "Set random_paths = 24 in the study to measure it."
        )
    elif worst[best := min(worst, key=worst.__getitem__)] < worst[key]:
        cautions.append(f"On these paths, {best} did better: {percent(worst[best])} at worst.")
    if (reduction := cell["networks"][key]["reduction"]) and not reduction["met"]:
        cautions.append(f"It missed its target of {percent(reduction['target'])}.")
    target = reduction["target"] if reduction else USUAL_TARGET
    if warning := coarse_mesh(_dns_errors(cell), target):
        cautions.append(f"T{warning[1:]}.")
    for title, case in cell["cases"].items():
        if failure := case["networks"][key]["failure"]:
            cautions.append(f"{title}: {failure}.")
        if failure := case["dns_failure"]:
            cautions.append(f"{title}: {failure}. It is shown and compared as far as it went.")
    return cautions
