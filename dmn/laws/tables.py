"""Constants that are given as tables over temperature."""

from collections.abc import Callable, Collection, Mapping
from itertools import chain
from typing import Any, Self

import numpy as np
from pydantic import StrictBool, field_validator, model_validator

from dmn.base.errors import InputError, blaming
from dmn.base.physics import Array
from dmn.base.schema import Number, Record, unquoted
from dmn.laws.shift import Shift, parse_shift, shift_factor

STRESS_FREE = "stress_free_temperature"
ALPHA_REFERENCE = "alpha_reference_temperature"
_SHIFT = "shift"


class TemperatureTable(Record):
    """A constant over temperature. Its `values`, or their logarithms, are interpolated linearly."""

    temperature: tuple[Number, ...]
    values: tuple[Any, ...]
    """Each is a number or a list."""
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
    """The temperature that the mean expansion coefficients count from, if not `stress_free`."""
    shift: Shift | None = None

    @property
    def shift_pieces(self) -> Array:
        """The rows that `shift_factor` takes, over the temperature rise; none without a shift."""
        return self.shift.pieces() - [self.stress_free, 0, 0, 0] if self.shift else np.zeros((0, 4))

    def shift_at(self, rise: float) -> float:
        """The factor a_T, by which the law's times are longer."""
        pieces = self.shift_pieces
        return shift_factor(pieces.ravel(), len(pieces), rise) if self.shift else 1.0

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest temperature rise that all the tables cover."""
        rises = self._rises()
        return max(table[0] for table in rises), min(table[-1] for table in rises)

    @property
    def corners(self) -> list[float]:
        low, high = self.limits
        return sorted({0.0} | {rise for rise in chain(*self._rises()) if low <= rise <= high})

    def at(self, rise: float) -> dict[str, Any]:
        """The constants at this rise, with `alpha` counted from the stress-free temperature."""
        values = self._at(self.constants, rise)
        key = next((key for key in values if key.lower() == "alpha"), None)
        if key and self.alpha_reference is not None:
            low, high = self.limits
            # At zero rise the secant becomes a slope, taken on the side that the tables cover.
            rise = rise or 1e-6 * (low or high)
            here, at_rest = (np.array(self._at(self.constants[key], dT)) for dT in (rise, 0))
            if here.dtype.kind in "if":
                offset = self.stress_free - self.alpha_reference
                values[key] = (here + (here - at_rest) * offset / (rise or 1.0)).tolist()
        return dict(values)

    def as_given(self) -> dict[str, Any]:
        given = _map_tables(self.constants, lambda table: table.model_dump(exclude_defaults=True))
        given |= {STRESS_FREE: self.stress_free} if self.stress_free else {}
        if self.alpha_reference is not None:
            given[ALPHA_REFERENCE] = self.alpha_reference
        if self.shift:
            given[_SHIFT] = self.shift.model_dump(exclude_none=True)
        return dict(given)

    def _at(self, constants: Any, rise: float) -> Any:
        return _map_tables(constants, lambda table: table.at(self.stress_free + rise))

    def _rises(self) -> list[list[float]]:
        tables: list[TemperatureTable] = []
        _map_tables(self.constants, tables.append)
        listed = [table.temperature for table in tables] + (
            [self.shift.limits] if self.shift else []
        )
        return [[T - self.stress_free for T in temperatures] for temperatures in listed]


def split_tables(
    given: Mapping[str, Any], fields: Collection[str]
) -> tuple[dict[str, Any], Tables | None]:
    """A law's own constants and, with a table or a shift, its `Tables`. `fields` are its keys."""
    reserved = {STRESS_FREE, ALPHA_REFERENCE, _SHIFT} - {name.lower() for name in fields}
    constants = {key: value for key, value in given.items() if key.lower() not in reserved}
    named = {key.lower(): value for key, value in given.items()}
    with blaming(_SHIFT):
        shift = parse_shift(named[_SHIFT]) if _SHIFT in reserved & named.keys() else None
    if not (shift or holds_a_table(constants)):
        return constants, None
    tables = Tables(
        constants=_map_tables(constants, lambda table: table),
        stress_free=named.get(STRESS_FREE, 0.0),
        alpha_reference=named.get(ALPHA_REFERENCE) if ALPHA_REFERENCE in reserved else None,
        shift=shift,
    )
    if shift and not shift.limits[0] <= tables.stress_free <= shift.limits[1]:
        raise InputError(
            f"the shift serves from {shift.limits[0]:g} to {shift.limits[1]:g}, but the load "
            f"starts at {tables.stress_free:g}; give {STRESS_FREE} on the shift's scale"
        )
    if not tables.limits[0] <= 0 <= tables.limits[1]:
        raise InputError(
            f"the tables do not all reach the stress-free temperature, {tables.stress_free:g}; "
            f"give {STRESS_FREE} on their scale, or extend them"
        )
    return constants, tables


def is_table(value: Any) -> bool:
    return isinstance(value, Mapping) and {"temperature", "values"} <= {
        str(key).lower() for key in value
    }


def holds_a_table(value: Any) -> bool:
    if isinstance(value, Mapping):
        return is_table(value) or any(map(holds_a_table, value.values()))
    return isinstance(value, list | tuple) and any(map(holds_a_table, value))


def _map_tables(value: Any, change: Callable[[TemperatureTable], Any]) -> Any:
    if isinstance(value, TemperatureTable):
        return change(value)
    if is_table(value):
        return change(TemperatureTable(**value))
    if isinstance(value, list | tuple):
        return [_map_tables(entry, change) for entry in value]
    if not isinstance(value, Mapping):
        return value
    result = {}
    for key, entry in value.items():
        with blaming(key):
            result[key] = _map_tables(entry, change)
    return result
