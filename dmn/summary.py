"""What `dmn info` says about a network."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

from dmn.console import percent, print_json, print_table
from dmn.laws.void import VOID
from dmn.network import Network
from dmn.scope import PathCheck, checked_contrast, path_checks


def describe(network: Network) -> dict[str, Any]:
    """The network's size, fractions and recorded errors."""
    return {
        "dim": network.dim,
        "phases": list(network.phases),
        "leaves": network.leaves,
        "depth": network.depth,
        "fractions": network.fractions,
        "meta": {key: value for key, value in network.meta.items() if key != "history"},
    }


def print_description(network: Network, as_json: bool) -> None:
    if as_json:
        print_json(describe(network))
    else:
        print_table(_rows(network))


def _rows(network: Network) -> Iterator[tuple[str, object]]:
    yield from (("Dimension", network.dim), ("Leaves", network.leaves), ("Depth", network.depth))
    for label, fraction in network.fractions.items():
        yield f"Fraction of phase {label}", f"{fraction:.4f}"
    errors = network.meta.get("errors")
    # Other programs may keep anything in `meta`.
    for name, entry in errors.items() if isinstance(errors, dict) else ():
        if isinstance(entry, dict) and {"mean_error", "max_error"} <= set(entry):
            mean, worst = percent(entry["mean_error"]), percent(entry["max_error"])
            yield f"Error on {name} data", f"mean {mean}, largest {worst}"
    if contrast := checked_contrast(network):
        yield "Contrast in those data", f"up to {contrast:.3g}"
    checks = sorted(path_checks(network), key=lambda own: (own.laws, own.moduli, own.held_out))
    for materials, entries in groupby(checks, describe_materials):
        yield "Checked with", materials
        for entry in entries:
            kind = "held-out" if entry.held_out else "fitted"
            yield f"  Error on {len(entry.paths)} {kind} paths", _path_errors(entry)
    if not checks:
        yield "Nonlinear response", "not checked; see `dmn check` and `dmn calibrate`"


def describe_materials(entry: PathCheck) -> str:
    laws = zip(entry.laws, entry.moduli, strict=True)
    return ", ".join(law if law == VOID else f"{law} (modulus {least:.3g})" for law, least in laws)


def _path_errors(entry: PathCheck) -> str:
    text = f"median {percent(entry.median_error)}, largest {percent(entry.max_error)}"
    if entry.median_error_before is not None and entry.max_error_before is not None:
        text += (
            f" (before: {percent(entry.median_error_before)}, {percent(entry.max_error_before)})"
        )
    return f"{text}; free strains {percent(entry.strain_error)}; strain up to {entry.strain:.3g}"
