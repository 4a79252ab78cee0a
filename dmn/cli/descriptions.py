"""What commands print about a network."""

from collections.abc import Iterator
from typing import Any

from dmn.base.console import print_json, print_table
from dmn.laws.axes import spelt_direction
from dmn.models.family.family import Family
from dmn.models.interface import Model
from dmn.validation.summary import error_rows


def describe(network: Model) -> dict[str, Any]:
    """The network's size, fractions and recorded errors."""
    return {
        "dim": network.dim,
        "phases": list(network.phases),
        **network.extent,
        "fractions": network.fractions,
        "fibre_direction": network.fibres.direction,
        "meta": {key: value for key, value in network.meta.items() if key != "history"},
    }


def print_description(network: Model, as_json: bool) -> None:
    if as_json:
        print_json(describe(network))
    else:
        print_table(_rows(network))


def print_family(family: Family, as_json: bool) -> None:
    if as_json:
        sizes = {"dim": family.dim, "phases": list(family.phases), **family.model.extent}
        print_json(sizes | {"ranges": family.ranges.stored(), "meta": family.meta})
    else:
        print_table([*family.summary(), *error_rows(family.model.provenance)])


def _rows(network: Model) -> Iterator[tuple[str, object]]:
    yield "Dimension", network.dim
    for name, count in network.extent.items():
        yield name.replace("finite_", "finite-strain ").replace("_", " ").capitalize(), count
    for label, fraction in network.fractions.items():
        yield f"Fraction of phase {label}", f"{fraction:.4f}"
    if network.fibres.direction:
        yield "Fibre direction", spelt_direction(network.fibres.direction)
    if isinstance(values := network.meta.get("selected"), dict):
        known = (f"{key} {value:.4g}" for key, value in values.items() if isinstance(value, float))
        yield "Selected from a family at", ", ".join(known)
    if isinstance(layers := network.meta.get("layers"), list):
        yield "Stacked from", f"{len(layers)} layers; any errors below are those of one layer"
    yield from error_rows(network.provenance)
