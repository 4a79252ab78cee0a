"""Constants that are given as tables over temperature."""

from collections.abc import Callable, Iterator, Mapping
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic import StrictBool, model_validator

from dmn.base.errors import InputError, blaming
from dmn.base.notation import Array
from dmn.base.schema import Number, Record

STRESS_FREE = "stress_free_temperature"
_PRECISION, _MOST_HALVINGS = 1e-5, 10


class TemperatureTable(Record):
    """Linear between its `values`, which may be lists; or linear in their logarithm."""

    temperature: tuple[Number, ...]
    values: tuple[Any, ...]
    logarithmic: StrictBool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.temperature) < 2 or min(np.diff(self.temperature)) <= 0:
            raise InputError("a table needs two or more temperatures, which must increase")
        try:
            values = np.array(self.values)
        except ValueError:
            values = np.array(None)
        if values.dtype.kind not in "if" or len(values) != len(self.temperature):
            raise InputError("give a number for each temperature, or lists of the same shape")
        if not np.isfinite(values).all() or (self.logarithmic and values.min() <= 0):
            raise InputError("the values must be finite and, in a logarithmic table, positive")
        return self

    def at(self, temperature: float) -> Any:
        place = float(np.interp(temperature, self.temperature, range(len(self.temperature))))
        row = min(int(place), len(self.values) - 2)
        (low, high), share = np.array(self.values[row : row + 2], float), place - row
        if share == 1:
            return high.tolist()
        if self.logarithmic:
            return (low * (high / low) ** share).tolist()
        return (low + share * (high - low)).tolist()


class Tables(Record):
    """A law's constants as they were given. A load's temperature counts from `stress_free`."""

    constants: dict[str, Any]
    stress_free: Number = 0.0

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self | None:
        """None, if no constant is a table."""
        if not any(map(_holds_a_table, given.values())):
            return None
        own = {key: value for key, value in given.items() if key.lower() != STRESS_FREE}
        origin = next((given[key] for key in given if key not in own), 0.0)
        tables = cls(constants=_mapped(own, lambda table: table), stress_free=origin)
        if not tables.limits[0] <= 0 <= tables.limits[1]:
            raise InputError(
                f"the tables do not all reach the stress-free temperature, {origin:g}; give "
                f"{STRESS_FREE} on their scale, or extend them"
            )
        return tables

    @property
    def limits(self) -> tuple[float, float]:
        """The rises that every table covers."""
        rises = self._rises()
        return max(own[0] for own in rises), min(own[-1] for own in rises)

    @property
    def corners(self) -> list[float]:
        low, high = self.limits
        return sorted({0.0} | {one for own in self._rises() for one in own if low <= one <= high})

    def at(self, rise: float) -> dict[str, Any]:
        return dict(_mapped(self.constants, lambda table: table.at(self.stress_free + rise)))

    def as_given(self) -> dict[str, Any]:
        own = _mapped(self.constants, lambda table: table.model_dump(exclude_defaults=True))
        return dict(own) | ({STRESS_FREE: self.stress_free} if self.stress_free else {})

    def sampled(self, row: Callable[[float], Array]) -> Array:
        """Rises, each followed by its `row`; so close that the rows are linear between them."""

        def between(low: Array, high: Array, halvings: int) -> Iterator[Array]:
            middle = np.append(rise := (low[0] + high[0]) / 2, row(rise))
            miss = np.abs((low + high) / 2 - middle) > _PRECISION * np.maximum(abs(low), abs(high))
            if halvings and miss.any():
                yield from between(low, middle, halvings - 1)
                yield from between(middle, high, halvings - 1)
            else:
                yield high

        corners = [np.append(rise, row(rise)) for rise in self.corners]
        inner = (own for pair in pairwise(corners) for own in between(*pair, _MOST_HALVINGS))
        return np.array([corners[0], *inner])

    def _rises(self) -> list[list[float]]:
        tables: list[TemperatureTable] = []
        _mapped(self.constants, tables.append)
        return [[one - self.stress_free for one in own.temperature] for own in tables]


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping) and {"temperature", "values"} <= {
        str(key).lower() for key in value
    }


def _holds_a_table(value: Any) -> bool:
    if isinstance(value, Mapping):
        return _is_table(value) or any(map(_holds_a_table, value.values()))
    return isinstance(value, list | tuple) and any(map(_holds_a_table, value))


def _mapped(value: Any, change: Callable[[TemperatureTable], Any]) -> Any:
    if isinstance(value, TemperatureTable):
        return change(value)
    if _is_table(value):
        return change(TemperatureTable(**value))
    if isinstance(value, list | tuple):
        return [_mapped(own, change) for own in value]
    if not isinstance(value, Mapping):
        return value
    result = {}
    for key, own in value.items():
        with blaming(key):
            result[key] = _mapped(own, change)
    return result
