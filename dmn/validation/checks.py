"""Measuring a network on many load paths, and recording that in its file."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, TypeVar, cast

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.data.examples import Example, RandomPath
from dmn.laws.base import Law
from dmn.laws.registry import law_to_table, short_name
from dmn.models.interface import Model
from dmn.models.loading import as_network
from dmn.models.provenance import PathCheck, stored
from dmn.models.validity.signature import signature
from dmn.validation.identity import load_key, materials_key, was_seen
from dmn.validation.paths import measure

_Kind = TypeVar("_Kind", bound=Model)


def check(
    network: _Kind | PathLike, examples: Sequence[Example], before: Model | PathLike | None = None
) -> _Kind:
    """The network, with its errors on the examples added to `meta["checks"]`.

    There is an entry for each set of laws; curves that it was fitted to get one of their own, and
    so do random load paths. An earlier entry is dropped only if all its paths were measured again.
    With `before`, that network's errors on the same curves are noted too.
    """
    network = cast(_Kind, as_network(network))
    new = path_checks(network, examples, None if before is None else as_network(before))
    kept = [old for old in network.provenance.checks if not _is_superseded(old, new)]
    return network.with_meta(checks=[stored(entry) for entry in kept + new])


def path_checks(
    network: Model, examples: Sequence[Example], before: Model | None = None
) -> list[PathCheck]:
    """The entries that `check` adds."""
    groups: dict[tuple[str, bool, bool], list[Example]] = defaultdict(list)
    for example in examples:
        check_cell(network, example.name, example.cell)
        held_out, random = not was_seen(network, example), isinstance(example, RandomPath)
        groups[materials_key(network, example.case), held_out, random].append(example)
    checks = []
    for (_, held_out, _), group in groups.items():
        earlier = None if before is None else [before] * len(group)
        checks.append(check_on_cells([network] * len(group), group, earlier, held_out))
    return checks


def check_on_cells(
    networks: list[Model], examples: list[Example], before: list[Model] | None, held_out: bool
) -> PathCheck:
    """The entry for examples with the same laws, each on its own cell's network."""
    mixture = examples[0].case.mixture_in(networks[0])
    errors = _errors(networks, examples, before)
    moduli = signature(mixture, errors["strain"])
    curves = [example.curve for example in examples if mixture.time_dependent]
    rates = [pair for curve in curves if (pair := curve.strain_rates())]
    plane = "; plane stress" if mixture.plane_stress else ""
    conditions = {
        "materials": materials_key(networks[0], examples[0].case),
        "random": all(isinstance(example, RandomPath) for example in examples),
        "laws": [short_name(law) for law in mixture.laws.values()],
        "moduli": mixture.moduli.tolist(),
        "constants": [describe_constants(law) + plane for law in mixture.laws.values()],
        "finite": examples[0].case.finite,
        "paths": [example.name for example in examples],
        "loads": [load_key(networks[0], example.case) for example in examples],
        "rates": [float(np.min(rates)), float(np.max(rates))] if rates else None,
        "signature": [[float(f"{value:.4g}") for value in row] for row in moduli],
        "plane_stress": mixture.plane_stress,
        "mismatch": mixture.mismatch * max(path.case.largest_temperature for path in examples),
    }
    return PathCheck(held_out=held_out, **(errors | conditions))


def check_cell(network: Model, name: str, cell: object) -> None:
    """Refuse results of another cell than the network's, where both are known."""
    if cell is not None and network.provenance.source.cell not in (None, cell):
        raise InputError(f"{name} is from another cell than the network was trained on")


def _is_superseded(old: PathCheck, new: list[PathCheck]) -> bool:
    """An entry without `loads` does not tell which laws and paths it is of, so it stays."""
    if not old.loads:
        return False
    paths = set(zip(old.paths, old.loads, strict=False))
    return any(paths <= set(zip(c.paths, c.loads, strict=True)) for c in new if c.loads)


def describe_constants(law: Law) -> str:
    table = law_to_table(law)
    return _text({name: table[name] for name in sorted(table, key="alpha".__eq__) if name != "law"})


def _text(value: Any) -> str:
    if isinstance(value, dict) and {"temperature", "values"} <= value.keys():
        return f"{_text(value['values'])} at {_text(value['temperature'])}"
    if isinstance(value, dict):
        return ", ".join(f"{name} {_text(entry)}" for name, entry in value.items())
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_text, value[:3]))}{', ...' if len(value) > 3 else ''}]"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _errors(
    networks: list[Model], examples: list[Example], before: list[Model] | None
) -> dict[str, Any]:
    measured = list(map(measure, networks, examples))
    errors = [path.comparison.error for path in measured]
    figures = {
        "errors": errors,
        "median_error": float(np.median(errors)),
        "p90_error": float(np.quantile(errors, 0.9)),
        "max_error": max(errors),
        "strain_error": max(path.comparison.strain_error for path in measured),
        "strain": max(path.comparison.strain_reached for path in measured),
        "unfinished": sum(path.unfinished for path in measured),
    }
    if before is not None:
        earlier = _errors(before, examples, None)
        figures |= {f"{key}_before": earlier[key] for key in ("median_error", "max_error")}
    return figures
