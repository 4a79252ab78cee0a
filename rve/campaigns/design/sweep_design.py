"""The parameters of a sweep's cells. A longer design starts with the cells of a shorter one."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
import scipy

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.data.parts.orientation import crowding, orientation_tensor
from dmn.models.family.ranges import Ranges

TRIANGLE = np.array([[1, 0, 0], [1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, 1 / 3]])
"""The orientation tensor's eigenvalues for aligned, planar and random fibres."""
_OVERHANG = 0.1
"""Points are drawn this far beyond each limit and clipped to it, since a fit is worst there."""


def sweep_design(ranges: Ranges, count: int, seed: int, tests: bool) -> list[dict[str, Any]]:
    """A training design starts with the corners. Tests avoid the limits, so that all are new."""
    points = _points(ranges, seed, tests)
    kept = (
        point for point in points if not (tests and _too_crowded(ranges, _values(ranges, *point)))
    )
    return [_packable(ranges, *point) for point in islice(kept, count)]


def _too_crowded(ranges: Ranges, values: dict[str, Any]) -> bool:
    if ranges.crowding is None:
        return False
    tensor = orientation_tensor(values["orientation"])
    return bool(crowding(values["fraction"], values["aspect"], tensor) > ranges.crowding)


def _packable(ranges: Ranges, positions: Array, shares: Array) -> dict[str, Any]:
    """The point's values or, if its fibres do not pack, the nearest that do toward the least."""
    for factor in np.linspace(1, 0, 101):
        if not _too_crowded(ranges, values := _values(ranges, factor * positions, shares)):
            return values
    raise InputError("the fibres are too crowded even at the least fraction and aspect ratio")


def _points(ranges: Ranges, seed: int, tests: bool) -> Iterator[tuple[Array, Array]]:
    """Halton points: each parameter's position in its range, and the weights of `TRIANGLE`."""
    if not tests:
        ends = product(*({0, int(low < high)} for low, high in ranges.numbers.values()))
        corners = np.eye(3)[: 3 if ranges.orientation else 1]
        yield from ((np.array(end), corner) for end, corner in product(ends, corners))
    rng = np.random.default_rng([seed, tests])
    engine = scipy.stats.qmc.Halton(len(ranges.numbers) + 2, seed=rng)
    while True:
        *unit, a, b = engine.random()[0]
        shares = np.array([1 - a**0.5, a**0.5 * (1 - b), a**0.5 * b])
        shares = ((1 + 3 * _OVERHANG) * shares - _OVERHANG).clip(0)
        overhang = 0 if tests else _OVERHANG / 2
        yield ((1 + 2 * overhang) * np.array(unit) - overhang).clip(0, 1), shares / shares.sum()


def _values(ranges: Ranges, positions: Array, shares: Array) -> dict[str, Any]:
    values: dict[str, Any] = {
        name: float(f"{ranges.at(name, position):.12g}")
        for name, position in zip(ranges.numbers, positions, strict=True)
    }
    if ranges.orientation:
        values["orientation"] = tuple((shares @ TRIANGLE).round(12).tolist())
    return values
