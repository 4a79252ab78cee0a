"""Constants that are given as tables over temperature."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, Self

import numpy as np
from pydantic import StrictBool, field_validator, model_validator

from dmn.base.errors import InputError, blaming
from dmn.base.schema import Number, Record, unquoted

STRESS_FREE, ALPHA_REFERENCE = "stress_free_temperature", "alpha_reference_temperature"


class TemperatureTable(Record):
    """Linear between its `values`, which may be lists; or linear in their logarithm."""

    temperature: tuple[Number, ...]
    values: tuple[Any, ...]
    logarithmic: StrictBool = False

    @field_validator("values")
    @classmethod
    def _unquoted(cls, values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(map(unquoted, values))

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
    alpha_reference: Number | None = None
    """The temperature that the mean coefficients of expansion count from, if it is another."""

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
        """The constants there, with an `alpha` that counts from the stress-free temperature."""
        own = self._at(self.constants, rise)
        key = next((key for key in own if key.lower() == "alpha"), None)
        if key and self.alpha_reference is not None:
            low, high = self.limits
            # At rest the secant is the slope, of the side that the tables have.
            rise = rise or 1e-6 * (low or high)
            here, at_rest = (np.array(self._at(self.constants[key], one)) for one in (rise, 0))
            if here.dtype.kind in "if":
                offset = self.stress_free - self.alpha_reference
                own[key] = (here + (here - at_rest) * offset / (rise or 1.0)).tolist()
        return dict(own)

    def as_given(self) -> dict[str, Any]:
        own = dict(_mapped(self.constants, lambda table: table.model_dump(exclude_defaults=True)))
        own |= {STRESS_FREE: self.stress_free} if self.stress_free else {}
        return own | (
            {} if self.alpha_reference is None else {ALPHA_REFERENCE: self.alpha_reference}
        )

    def _at(self, constants: Any, rise: float) -> Any:
        return _mapped(constants, lambda table: table.at(self.stress_free + rise))

    def _rises(self) -> list[list[float]]:
        tables: list[TemperatureTable] = []
        _mapped(self.constants, tables.append)
        return [[one - self.stress_free for one in own.temperature] for own in tables]


def split_tables(
    given: Mapping[str, Any], fields: Collection[str]
) -> tuple[dict[str, Any], Tables | None]:
    """A law's own constants and, if any is a table, its `Tables`. `fields` are the law's keys."""
    reserved = {STRESS_FREE, ALPHA_REFERENCE} - {name.lower() for name in fields}
    own = {key: value for key, value in given.items() if key.lower() not in reserved}
    if not holds_a_table(own):
        return own, None
    named = {key.lower(): value for key, value in given.items()}
    tables = Tables(
        constants=_mapped(own, lambda table: table),
        stress_free=named.get(STRESS_FREE, 0.0),
        alpha_reference=named.get(ALPHA_REFERENCE) if ALPHA_REFERENCE in reserved else None,
    )
    if not tables.limits[0] <= 0 <= tables.limits[1]:
        raise InputError(
            f"the tables do not all reach the stress-free temperature, {tables.stress_free:g}; "
            f"give {STRESS_FREE} on their scale, or extend them"
        )
    return own, tables


def is_table(value: Any) -> bool:
    return isinstance(value, Mapping) and {"temperature", "values"} <= {
        str(key).lower() for key in value
    }


def holds_a_table(value: Any) -> bool:
    if isinstance(value, Mapping):
        return is_table(value) or any(map(holds_a_table, value.values()))
    return isinstance(value, list | tuple) and any(map(holds_a_table, value))


def _mapped(value: Any, change: Callable[[TemperatureTable], Any]) -> Any:
    if isinstance(value, TemperatureTable):
        return change(value)
    if is_table(value):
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
