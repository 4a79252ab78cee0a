"""The parameters that a sweep visits. A longer design starts as a shorter one does."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
import scipy

from dmn.base.physics import Array
from dmn.models.family.ranges import Ranges

TRIANGLE = np.array([[1, 0, 0], [1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, 1 / 3]])
"""The eigenvalues of aligned, planar and random fibres."""
_OVERHANG = 0.1
"""Points are drawn from so far beyond each limit and moved onto it, as a fit is worst there."""


def sweep_design(ranges: Ranges, count: int, seed: int, tests: bool) -> list[dict[str, Any]]:
    """To fit to, the corners come first. Tests have no number at its limit, so that all are new."""
    return [_values(ranges, *own) for own in islice(_points(ranges, seed, tests), count)]


def _points(ranges: Ranges, seed: int, tests: bool) -> Iterator[tuple[Array, Array]]:
    """Each number's place in its range, and the shares of the triangle's corners."""
    if not tests:
        ends = product(*({0, int(low < high)} for low, high in ranges.numbers.values()))
        corners = np.eye(3)[: 3 if ranges.orientation else 1]
        yield from ((np.array(own), corner) for own, corner in product(ends, corners))
    engine = scipy.stats.qmc.Halton(
        len(ranges.numbers) + 2, seed=np.random.default_rng([seed, tests])
    )
    while True:
        *places, a, b = engine.random()[0]
        shares = np.array([1 - a**0.5, a**0.5 * (1 - b), a**0.5 * b])
        shares = ((1 + 3 * _OVERHANG) * shares - _OVERHANG).clip(0)
        overhang = 0 if tests else _OVERHANG / 2
        yield ((1 + 2 * overhang) * np.array(places) - overhang).clip(0, 1), shares / shares.sum()


def _values(ranges: Ranges, places: Array, shares: Array) -> dict[str, Any]:
    values: dict[str, Any] = {
        name: float(f"{low + place * (high - low):.12g}")
        for (name, (low, high)), place in zip(ranges.numbers.items(), places, strict=True)
    }
    if ranges.orientation:
        values["orientation"] = tuple((shares @ TRIANGLE).round(12).tolist())
    return values
