"""A network's recorded errors, in words."""

from collections.abc import Iterator
from itertools import groupby

from dmn.base.console import percent
from dmn.laws.elasticity.void import VOID
from dmn.models.provenance import ElasticCheck, PathCheck, Provenance, Reduction
from dmn.validation.budget import Budget, coarse_mesh, error_text

_SCATTER = "  Scatter between equal cells"


def error_rows(provenance: Provenance) -> Iterator[tuple[str, str]]:
    """The elastic errors, then those for each set of laws: random paths first, fitted last."""
    yield from _linear_rows("Error", provenance.elastic)
    yield from _linear_rows("Error in conductivity", provenance.conduction)
    checks = sorted(provenance.checks, key=_listing_order)
    by_laws = groupby(checks, lambda check: (describe_materials(check), check.materials))
    for (materials, key), entries in by_laws:
        yield "Checked with", materials
        for entry in entries:
            yield f"  Error on {describe_paths(entry)}", describe_errors(entry)
            if entry.scatter:
                yield _SCATTER, "median {}, largest {}".format(*map(percent, entry.scatter))
        if dns := provenance.dns_errors.get(key or ""):
            yield "  Typical errors", str(Budget.of(dns, checks))
            if dns.largest_mesh is not None:
                yield "  Mesh error at the largest fraction", error_text(dns.largest_mesh)
    if checks and not provenance.dns_errors:
        yield "The DNS's own errors", "not estimated; see `rve converge`"
    for key in sorted(provenance.dns_errors.keys() - {check.materials for check in checks}):
        yield "Typical errors with its study's laws", str(Budget.of(provenance.dns_errors[key], []))
    if not checks:
        yield "Nonlinear response", "not checked; see `dmn check` and `dmn calibrate`"
    elif not any(check.random and check.held_out for check in checks):
        yield "Random paths", "not checked; see `rve paths --design random`"
    if provenance.reduction:
        yield from _reduction_rows(provenance.reduction)
        if warning := coarse_mesh([*provenance.dns_errors.values()], provenance.reduction.target):
            yield "Warning", warning


def _linear_rows(title: str, checks: dict[str, ElasticCheck]) -> Iterator[tuple[str, str]]:
    for name, check in checks.items():
        if check.mean_error is not None and check.max_error is not None:
            mean, worst = percent(check.mean_error), percent(check.max_error)
            yield f"{title} on {name} data", f"mean {mean}, largest {worst}"
        if check.scatter:
            yield _SCATTER, "mean {}, largest {}".format(*map(percent, check.scatter))
    if contrast := max((check.contrast or 0 for check in checks.values()), default=0):
        yield "Contrast in those data", f"up to {contrast:.3g}"


def _listing_order(check: PathCheck) -> tuple[bool, str, str, bool, bool]:
    laws = check.materials is None, describe_materials(check), check.materials or ""
    return *laws, not check.held_out, not check.random


def _reduction_rows(reduction: Reduction) -> Iterator[tuple[str, str]]:
    if reduction.stiffness_error is not None:
        yield "Error in the cases' stiffness (fitted)", percent(reduction.stiffness_error)
    if reduction.field_errors:
        errors = (f"{name} {percent(error)}" for name, error in reduction.field_errors.items())
        yield "Error of the recovered fields", ", ".join(errors)
    if dynamic := reduction.dynamic_errors:
        names = {"storage": "storage moduli", "tan_delta": "tan δ"}
        parts = (f"{names.get(key, key)} {percent(error)}" for key, error in dynamic.items())
        yield "Largest error over frequency", "; ".join(parts)
    if reduction.worst_error is not None:
        verdict = "met" if reduction.met else "MISSED"
        outcome = f"{verdict}, with {reduction.paths} DNS paths to build on"
        yield f"Target of {percent(reduction.target)}", outcome


def known_error(entry: PathCheck) -> str:
    return f"Error with such laws, on {describe_paths(entry)}: {describe_errors(entry)}."


def describe_materials(entry: PathCheck) -> str:
    constants = entry.constants or [f"modulus {least:.3g}" for least in entry.moduli]
    laws = zip(entry.laws, constants, strict=False)
    return ", ".join(law if law == VOID else f"{law} ({text})" for law, text in laws)


def describe_paths(entry: PathCheck) -> str:
    kind = "random paths" if entry.random else "paths"
    return f"{len(entry.paths)} {'held-out' if entry.held_out else 'fitted'} {kind}"


def describe_errors(entry: PathCheck) -> str:
    text = f"median {percent(entry.median_error)}, "
    if entry.p90_error is not None and len(entry.paths) >= 10:
        text += f"90th percentile {percent(entry.p90_error)}, "
    text += f"largest {percent(entry.max_error)}"
    if entry.median_error_before is not None and entry.max_error_before is not None:
        text += (
            f" (before: {percent(entry.median_error_before)}, {percent(entry.max_error_before)})"
        )
    if entry.materials is None:
        text += f" in stress, {percent(entry.strain_error)} in strain"
    if entry.unfinished:
        text += f"; {entry.unfinished} not finished"
    return f"{text}; strain up to {entry.strain:.3g}"
