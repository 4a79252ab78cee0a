"""What a network was checked on and how it did, as its file records that."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dmn.comparison import Comparison, compare
from dmn.errors import SolveError, blaming
from dmn.examples import Example, check_cell
from dmn.laws.registry import law_name
from dmn.network import Network
from dmn.prediction import predict_unchecked
from dmn.scope import PathCheck, largest_strain, path_checks


def seen_cases(network: Network) -> set[str]:
    """The fingerprints of the cases that calibration fitted the network to, or stopped on."""
    record = network.meta.get("calibration")
    cases = record.get("cases") if isinstance(record, dict) else None
    return set(map(str, cases)) if isinstance(cases, list) else set()


def check(network: Network, examples: Sequence[Example], before: Network | None = None) -> Network:
    """The network, with its errors on the examples added to `meta["checks"]`.

    There is an entry for each set of laws; curves that it was fitted to get one of their own. With
    `before`, that network's errors on the same curves are noted too.
    """
    groups: dict[tuple[str, bool], list[Example]] = defaultdict(list)
    seen = seen_cases(network)
    for example in examples:
        check_cell(network, example.name, example.cell)
        groups[example.case.materials, example.case.fingerprint() not in seen].append(example)
    new = [_entry(network, own, held_out, before) for (_, held_out), own in groups.items()]
    kept = [old for old in path_checks(network) if not any(_repeats(own, old) for own in new)]
    return network.with_meta(checks=[own.model_dump(exclude_none=True) for own in kept + new])


def _repeats(new: PathCheck, old: PathCheck) -> bool:
    return (new.laws, new.moduli) == (old.laws, old.moduli) and set(new.paths) >= set(old.paths)


def _entry(
    network: Network, examples: list[Example], held_out: bool, before: Network | None
) -> PathCheck:
    mixture = examples[0].case.mixture(network.phases, network.aliases, network.dim)
    figures = _errors(network, examples)
    if before is not None:
        earlier = _errors(before, examples)
        figures |= {f"{key}_before": earlier[key] for key in ("median_error", "max_error")}
    return PathCheck(
        laws=[Path(law_name(law)).name for law in mixture.laws.values()],
        moduli=mixture.moduli.tolist(),
        finite=examples[0].case.finite,
        strain=max(largest_strain(example.curve) for example in examples),
        held_out=held_out,
        paths=[example.name for example in examples],
        **figures,
    )


def _errors(network: Network, examples: list[Example]) -> dict[str, Any]:
    results = [_compare(network, example) for example in examples]
    errors = [result.max_error for result in results]
    return {
        "median_error": float(np.median(errors)),
        "max_error": max(errors),
        "strain_error": max(result.strain_error for result in results),
    }


def _compare(network: Network, example: Example) -> Comparison:
    """A path that the network cannot follow as far as the curve goes counts as 100 % wrong."""
    try:
        curve = predict_unchecked(network, example.case)
    except SolveError as error:
        if error.curve is None or len(error.curve) < len(example.curve):
            return Comparison(1.0, 1.0, 1.0, 0)
        curve = error.curve
    with blaming(example.name), warnings.catch_warnings(action="ignore"):
        return compare(example.curve, curve)
