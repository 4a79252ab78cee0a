"""Time-temperature superposition: a viscous law's times all grow by one factor, a_T."""

import math
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.base.schema import Number, Positive, Record, parse_part
from dmn.kernels.jit import shared

_GAS_CONSTANT = 8.314462618
_RANGE = 250.0
"""A formula serves so many degrees either side of its reference temperature."""
_CELSIUS_ZERO, _HOTTEST_CELSIUS = -273.15, 200.0
_LARGEST_LOGARITHM = 200.0
"""With so large a ln a_T the law is frozen, as it is below the pole of the WLF equation."""


class Wlf(Record):
    """log10 a_T = −C1 (T − reference) / (C2 + T − reference), by Williams, Landel and Ferry."""

    type: Literal["wlf"] = "wlf"
    reference: Number
    C1: Positive
    C2: Positive

    @property
    def limits(self) -> tuple[float, float]:
        return self.reference - _RANGE, self.reference + _RANGE

    def pieces(self) -> Array:
        return np.array([[self.reference, 0, -math.log(10) * self.C1 / self.C2, 1 / self.C2]])


class Arrhenius(Record):
    """ln a_T = activation_energy / R · (1/T − 1/reference), in J/mol and absolute temperatures."""

    type: Literal["arrhenius"] = "arrhenius"
    reference: Number
    activation_energy: Positive
    absolute_zero: Number | None = None
    """By default −273.15, for degrees Celsius."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.absolute_zero is None and self.reference > _HOTTEST_CELSIUS:
            raise InputError("give absolute_zero: 0 if the reference is in kelvin, or else -273.15")
        if self._absolute <= 1:
            raise InputError("the reference must be above absolute zero")
        if self.activation_energy < 1000:
            raise InputError("the activation_energy is in J/mol, not kJ/mol, and so above 1000")
        return self

    @property
    def _absolute(self) -> float:
        return self.reference - (
            _CELSIUS_ZERO if self.absolute_zero is None else self.absolute_zero
        )

    @property
    def limits(self) -> tuple[float, float]:
        return self.reference - min(_RANGE, self._absolute - 1), self.reference + _RANGE

    def pieces(self) -> Array:
        slope = -self.activation_energy / (_GAS_CONSTANT * self._absolute**2)
        return np.array([[self.reference, 0, slope, 1 / self._absolute]])


class ShiftTable(Record):
    """The factors a_T, whose logarithm is linear between the temperatures."""

    type: Literal["table"] = "table"
    temperature: tuple[Number, ...]
    values: tuple[Number, ...]
    logarithmic: Literal[True] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.temperature) < 2 or min(np.diff(self.temperature)) <= 0:
            raise InputError("a table needs two or more temperatures, which must increase")
        if len(self.values) != len(self.temperature) or min(self.values) <= 0:
            raise InputError("give the factor a_T at each temperature, and not its logarithm")
        if self.values[-1] > self.values[0]:
            raise InputError("a_T multiplies the relaxation times, so it must fall with heat")
        return self

    @property
    def limits(self) -> tuple[float, float]:
        return self.temperature[0], self.temperature[-1]

    def pieces(self) -> Array:
        logs = np.log(self.values)
        slopes = np.diff(logs) / np.diff(self.temperature)
        return np.column_stack([self.temperature[:-1], logs[:-1], slopes, 0 * slopes])


Shift = Wlf | Arrhenius | ShiftTable


def parse_shift(given: Any) -> Any:
    keys = {str(key).lower() for key in given} if isinstance(given, Mapping) else set()
    typed = {"type": "table", **given} if "values" in keys and "type" not in keys else given
    return parse_part(typed, "shift", (Wlf, Arrhenius, ShiftTable))


@shared
def shift_factor(pieces: Any, count: int, temperature: float) -> float:
    """a_T from `count` rows [T0, c, s, k], flat: ln a_T = c + s x / (1 + k x) at x = T − T0."""
    row = 0
    for later in range(1, count):
        row = 4 * later if pieces[4 * later] <= temperature else row
    x = temperature - pieces[row]
    logarithm = pieces[row + 1] + pieces[row + 2] * x / max(1.0 + pieces[row + 3] * x, 1e-9)
    return math.exp(min(max(logarithm, -_LARGEST_LOGARITHM), _LARGEST_LOGARITHM))
