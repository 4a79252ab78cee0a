"""What `dmn info` says about a network."""

from collections.abc import Iterator
from typing import Any

from dmn.console import percent, print_json, print_table
from dmn.network import Network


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
