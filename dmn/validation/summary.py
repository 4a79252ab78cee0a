"""A network's recorded errors, in words."""

from collections.abc import Iterator
from itertools import groupby

from dmn.base.console import percent
from dmn.laws.elasticity.void import VOID
from dmn.models.provenance import PathCheck, Provenance, Reduction
from dmn.validation.budget import Budget, coarse_mesh, described

_SCATTER = "  Scatter between equal cells"


def error_rows(provenance: Provenance) -> Iterator[tuple[str, str]]:
    """The elastic errors, then those for each set of laws: random walks first, fitted last."""
    for name, own in provenance.elastic.items():
        if own.mean_error is not None and own.max_error is not None:
            mean, worst = percent(own.mean_error), percent(own.max_error)
            yield f"Error on {name} data", f"mean {mean}, largest {worst}"
        if own.scatter:
            yield _SCATTER, "mean {}, largest {}".format(*map(percent, own.scatter))
    if provenance.contrast:
        yield "Contrast in those data", f"up to {provenance.contrast:.3g}"
    checks = sorted(
        provenance.checks,
        key=lambda own: (
            own.materials is None,
            describe_materials(own),
            own.materials or "",
            not own.held_out,
            not own.random,
        ),
    )
    for (materials, key), entries in groupby(
        checks, lambda own: (describe_materials(own), own.materials)
    ):
        yield "Checked with", materials
        for entry in entries:
            yield f"  Error on {describe_paths(entry)}", describe_errors(entry)
            if entry.scatter:
                yield _SCATTER, "median {}, largest {}".format(*map(percent, entry.scatter))
        if dns := provenance.dns_errors.get(key or ""):
            yield "  Typical errors", str(Budget.of(dns, checks))
            if dns.largest_mesh is not None:
                yield "  Mesh error at the largest fraction", described(dns.largest_mesh)
    if checks and not provenance.dns_errors:
        yield "The DNS's own errors", "not estimated; see `rve converge`"
    for key in sorted(provenance.dns_errors.keys() - {own.materials for own in checks}):
        yield "Typical errors with its study's laws", str(Budget.of(provenance.dns_errors[key], []))
    if not checks:
        yield "Nonlinear response", "not checked; see `dmn check` and `dmn calibrate`"
    elif not any(own.random and own.held_out for own in checks):
        yield "Random walks", "not checked; see `rve paths --design random`"
    if provenance.reduction:
        yield from _reduction_rows(provenance.reduction)
        if warning := coarse_mesh([*provenance.dns_errors.values()], provenance.reduction.target):
            yield "Warning", warning


def _reduction_rows(own: Reduction) -> Iterator[tuple[str, str]]:
    if own.stiffness_error is not None:
        yield "Error in the cases' stiffness (fitted)", percent(own.stiffness_error)
    if own.field_errors:
        errors = (f"{name} {percent(error)}" for name, error in own.field_errors.items())
        yield "Error of the recovered fields", ", ".join(errors)
    if own.worst_error is not None:
        verdict = "met" if own.met else "MISSED"
        yield (
            f"Target of {percent(own.target)}",
            f"{verdict}, with {own.paths} DNS paths to build on",
        )


def known_error(entry: PathCheck) -> str:
    return f"Error with such laws, on {describe_paths(entry)}: {describe_errors(entry)}."


def describe_materials(entry: PathCheck) -> str:
    constants = entry.constants or [f"modulus {least:.3g}" for least in entry.moduli]
    laws = zip(entry.laws, constants, strict=False)
    return ", ".join(law if law == VOID else f"{law} ({own})" for law, own in laws)


def describe_paths(entry: PathCheck) -> str:
    kind = "random walks" if entry.random else "paths"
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
