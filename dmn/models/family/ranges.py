"""The parameters that a family covers, and the functions of them that its geometry is made of."""

import warnings
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from dmn.base.errors import InputError, unknown_name
from dmn.base.physics import Array
from dmn.base.schema import Number, Positive, Record
from dmn.data.parts.microstructure import Microstructure
from dmn.data.parts.orientation import COMPONENTS, ENTRIES, crowding
from dmn.models.family.kernels.terms import COORDINATES, TermBasis, expand_one

Terms = Sequence[Sequence[str]]
"""Each term is the product of the coordinates that it names. The first names none, and is 1."""
_Name = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,19}$")]
_ROUND_OFF = 1e-7
"""The round-off of single precision, in which a mesh's arrays often come."""


class Ranges(Record):
    numbers: Annotated[dict[_Name, tuple[Number, Number]], Field(max_length=len(COORDINATES) - 3)]
    """The least and the largest value of each scalar parameter, by name. One is the `fraction`."""
    orientation: bool = Field(default=False, strict=True)
    """Whether the fibres may have any orientation tensor."""
    logarithmic: tuple[_Name, ...] = ()
    """The parameters whose logarithm is the coordinate."""
    defaults: dict[_Name, Number] = Field(default_factory=dict)
    """The values of parameters that may be left out."""
    crowding: Positive | None = None
    """The largest `crowding` of the family's cells. Fibres that are more crowded do not pack."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "fraction" not in self.numbers:
            raise InputError("the fraction needs a range, such as fraction = [0.1, 0.4]")
        if not 0 < min(self.numbers["fraction"]) <= max(self.numbers["fraction"]) < 1:
            raise InputError("the fraction's range must lie between 0 and 1")
        for name, (least, largest) in self.numbers.items():
            if least > largest:
                raise InputError(f"the range of the {name} must start with its least value")
        for name in (*self.logarithmic, *self.defaults):
            if name not in self.numbers:
                raise unknown_name("parameter", name, self.numbers)
            low, high = self.numbers[name]
            if name in self.logarithmic and low <= 0:
                raise InputError(f"the {name} is logarithmic, so its range must be positive")
            if not low <= self.defaults.get(name, low) <= high:
                raise InputError(f"the default {name} must lie in its range")
        if "fraction" in self.defaults:
            raise InputError("the fraction cannot have a default")
        if self.crowding and not (self.orientation and "aspect" in self.numbers):
            raise InputError("a crowding needs a range of the aspect, and any orientation")
        return self

    def stored(self) -> dict[str, Any]:
        """The fields for JSON. The last three are left out unless they are set."""
        given = self.model_dump(mode="json", exclude_defaults=True)
        return self.model_dump(mode="json", include={"numbers", "orientation"}) | given

    def at(self, name: str, position: float) -> float:
        """The value at a position from 0 to 1 in the parameter's range."""
        low, high = self.numbers[name]
        logarithmic = name in self.logarithmic
        return low * (high / low) ** position if logarithmic else low + position * (high - low)

    @property
    def names(self) -> list[str]:
        """The names of the scalar parameters, with the fraction first."""
        return sorted(self.numbers, key=lambda name: (name != "fraction", name))

    @property
    def input_names(self) -> list[str]:
        return [*self.names, *COMPONENTS * self.orientation]

    @property
    def corners(self) -> int:
        varying = sum(low < high for low, high in self.numbers.values())
        return int(2**varying * 3**self.orientation)

    @property
    def middle(self) -> Microstructure:
        numbers = {
            name: self.at(name, 0.5) if name in self.logarithmic else sum(ends) / 2
            for name, ends in self.numbers.items()
        }
        return Microstructure(**numbers, orientation=(0.6, 0.3, 0.1) if self.orientation else None)

    def polynomial(self, order: int) -> Terms:
        fixed = {name for name, (low, high) in self.numbers.items() if low == high}
        free = [name for name in self._coordinates if name not in fixed]
        return [term for n in range(order + 1) for term in combinations_with_replacement(free, n)]

    def basis(self, terms: Terms) -> TermBasis:
        factors = np.zeros((len(terms), max(map(len, terms))), dtype=int)
        for row, term in zip(factors, terms, strict=True):
            for place, name in enumerate(term):
                if name not in self._coordinates:
                    raise unknown_name("coordinate", name, self._coordinates)
                row[place] = 1 + self._coordinates.index(name)
        ends = np.array([self.numbers[name] for name in self.names])
        logarithmic = np.isin(self.names, self.logarithmic)
        ends[logarithmic] = np.log(ends[logarithmic])
        low, high = ends.T
        scale = 2 / np.where(low < high, high - low, np.inf)
        return TermBasis((low + high) / 2, scale, logarithmic, self.orientation, factors)

    def without(self, name: str) -> Self:
        return type(self)(
            numbers={key: ends for key, ends in self.numbers.items() if key != name},
            orientation=self.orientation,
            logarithmic=tuple(key for key in self.logarithmic if key != name),
            defaults={key: value for key, value in self.defaults.items() if key != name},
            crowding=None if name == "aspect" else self.crowding,
        )

    def limits(self, name: str) -> tuple[float, float]:
        """A parameter's range, with room for round-off."""
        low, high = self.numbers[name]
        margin = _ROUND_OFF * max(abs(low), abs(high))
        return low - margin, high + margin

    def inputs(self, given: Microstructure) -> Array:
        """A row of inputs for each point, as the kernels read them. None may be out of range."""
        known = {*self.names, *["orientation"] * self.orientation}
        for name in sorted(given.values.keys() - known):
            raise InputError(f"the family does not vary with the {name}; leave that out")
        columns = [self.checked(name, given) for name in self.names]
        if self.orientation:
            if "orientation" not in given.values:
                raise InputError("the family needs the fibres' orientation tensor")
            columns += list(given.values["orientation"][:, *ENTRIES].T)
        if self.crowding:
            self._warn_of_crowding(columns[0], columns[self.names.index("aspect")], given)
        return np.column_stack(columns)

    def _warn_of_crowding(self, fraction: Array, aspect: Array, given: Microstructure) -> None:
        assert self.crowding
        found = crowding(fraction, aspect, given.values["orientation"])
        if count := np.count_nonzero(found > self.crowding * (1 + _ROUND_OFF)):
            row, where = found.argmax(), f" at {count} of {len(found)} points" * (len(found) > 1)
            longest = aspect[row] * self.crowding / found[row]
            warnings.warn(
                f"the family extrapolates{where}: at a fraction of {fraction[row]:.3g} and with "
                f"that orientation, its cells end at an aspect ratio of {longest:.3g}, not "
                f"{aspect[row]:.3g}, as longer straight fibres hardly pack",
                stacklevel=2,
            )

    @property
    def _coordinates(self) -> list[str]:
        return [*self.names, *["A2", "A3"] * self.orientation]

    def checked(self, name: str, given: Microstructure) -> Array:
        low, high = self.numbers[name]
        if name not in given.values:
            if low < high and name not in self.defaults:
                raise InputError(f"the family needs the {name}, from {low:g} to {high:g}")
            return np.full(len(given), self.defaults.get(name, low))
        values, (least, largest) = given.values[name], self.limits(name)
        given.refuse(
            (values < least) | (values > largest),
            lambda row: (
                f"the {name} is {values[row]:.7g}, but the family covers {low:g} to {high:g}"
            ),
        )
        return values.clip(low, high)


def expanded(basis: TermBasis, inputs: Array) -> tuple[Array, Array]:
    """One point's terms, and its tree's axes (3, 3)."""
    terms, frame = np.empty(len(basis.factors)), np.empty((3, 3))
    expand_one(basis, np.array(inputs), terms, frame)
    return terms, frame
