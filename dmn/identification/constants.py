"""The free constants of a fit, in coordinates whose valid range is a box.

A positive constant has its logarithm, and one of either sign its inverse sinh. A yield stress that
must not fall counts from the one before it, and a share of a Prony series from what is left.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from dmn.base.errors import InputError, SolveError, blaming, unknown_name
from dmn.base.physics import Array
from dmn.data.cases.case import Case
from dmn.identification.names import Keys, declared_range, editable, named, numbers_in, spelt
from dmn.laws.base import failure_of
from dmn.laws.phases import Laws
from dmn.models.family.family import Family
from dmn.models.interface import Model

_WIDEST = 60.0
"""No coordinate moves further, so that nothing overflows."""
_NOTICEABLE = 0.01


class _Constant(NamedTuple):
    name: str
    keys: Keys
    """A phase's label and then the way to the number, or the name of a family's parameter."""
    limits: tuple[float, float]
    """Those of the value over its reference."""
    scale: float = 0.0
    """If not zero, the value is this times sinh."""
    before: Keys = ()
    """The number that is the reference, if any."""
    others: tuple[Keys, ...] | None = None
    """For a share, the earlier ones. The reference is what they leave of 1."""

    @property
    def is_poisson_ratio(self) -> bool:
        return any(str(key).lower() == "nu" for key in self.keys[1:])

    def reference(self, numbers: Mapping[Keys, float]) -> float:
        if self.others is not None:
            return 1 - sum(numbers[keys] for keys in self.others)
        return numbers[self.before] if self.before else 1.0

    def value(self, coordinate: float) -> float:
        if self.is_poisson_ratio:
            return 0.5 - math.exp(-coordinate)
        return self.scale * math.sinh(coordinate) if self.scale else math.exp(coordinate)

    def coordinate(self, value: float) -> float:
        if self.is_poisson_ratio:
            return -math.log(0.5 - value)
        if self.scale:
            return math.asinh(value / self.scale)
        return math.log(value) if value > 0 else -math.inf


class FreeConstants:
    """A point `u` has a coordinate for each of `names`, which is zero at the case's values."""

    def __init__(
        self, network: Model | Family, case: Case, names: Iterable[str], cell: Mapping[str, Any]
    ) -> None:
        self._network, self._case, self._cell = network, case, dict(cell)
        if isinstance(network, Family):
            self._cell = network.ranges.defaults | self._cell
        self._tables = {label: editable(law) for label, law in case.laws.items()}
        places: dict[Keys, None] = {}
        for name in names:
            with blaming(f"the constant {name}"):
                places |= dict.fromkeys(self._places(name.strip()))
        self._numbers = dict(numbers_in(self._tables))
        self._numbers |= {
            keys: float(self._cell[str(keys[0])]) for keys in places if len(keys) == 1
        }
        self._constants = [*map(self._constant, places)]
        self.names = [constant.name for constant in self._constants]
        self.start = np.array([self._numbers[keys] for keys in places])
        self.are_limits = np.array([*map(self._is_limit, places)])

    def _is_limit(self, keys: Keys) -> bool:
        named_so = len(keys) > 1 and str(keys[1]).lower() == "failure"
        return named_so and failure_of(self._case.laws[str(keys[0])]) is not None

    def _places(self, name: str) -> list[Keys]:
        ranges = self._network.ranges.numbers if isinstance(self._network, Family) else {}
        if name.lower() in ranges:
            low, high = ranges[name := name.lower()]
            if low == high:
                raise InputError(f"all of the family's cells have {low:g}, so it cannot vary")
            return [(name,)]
        labels = [label for label in self._tables if name.startswith(f"{label}.")]
        if not labels:
            if name.lower() in ("fraction", "aspect"):
                raise InputError("it can be freed only with a family that varies with it")
            if "." not in name:
                raise InputError(f"name a phase and a key, as in {next(iter(self._tables))}.E")
            raise unknown_name("phase", name.partition(".")[0], self._tables)
        label = max(labels, key=len)
        found = named(
            self._case.laws[label], self._tables[label], name[len(label) + 1 :].split(".")
        )
        return [(label, *keys) for keys in found]

    def _constant(self, keys: Keys) -> _Constant:
        (label, *rest), value = keys, self._numbers[keys]
        if isinstance(self._network, Family) and not rest:
            low, high = self._network.ranges.numbers[str(label)]
            return _Constant(str(label), keys, (low, high), 0.0 if low > 0 else high - low)
        name, words = spelt(str(label), keys[1:]), [str(key).lower() for key in rest]
        with blaming(f"the constant {name}"):
            low, high = declared_range(self._case.laws[str(label)], keys[1:])
        constant = _Constant(name, keys, (low, high))
        if constant.is_poisson_ratio:
            return constant._replace(limits=(-1 + 1e-6, 0.5 - 1e-6))
        row = keys[-2] if isinstance(keys[-2], int) else 0
        if "prony" in words and keys[-1] in (0, 1) and value:
            others = tuple((*keys[:-2], earlier, keys[-1]) for earlier in range(row))
            return constant._replace(limits=(0.0, 1 - 1e-9), others=others)
        before: Keys = ()
        if "saturated" in words:
            before = tuple("initial" if str(key).lower() == "saturated" else key for key in keys)
        elif words[0] == "hardening" and row and keys[-1] == 1:
            before = (*keys[:-2], row - 1, 1)
        if 0 < self._numbers.get(before, 0) <= value:
            return constant._replace(limits=(1.0, math.inf), before=before)
        # Ogden's law is stable if every modulus is positive.
        positive = low >= 0 or (words[0] == "terms" and keys[-1] == 0)
        return constant._replace(scale=0.0 if positive and value > 0 else abs(value) or 1.0)

    def restarted(self, case: Case, u: Array) -> "FreeConstants":
        """The same constants in a case that has their values at `u`, and perhaps other limits."""
        return FreeConstants(self._network, case, self.names, self.cell(u))

    def find_scales(self, response: Callable[[Array], Array]) -> None:
        """A constant that starts at zero takes the least power of ten that moves the response."""
        for k in np.flatnonzero(self.start == 0):
            constant, step = self._constants[k], np.eye(len(self.start))[k]
            if constant.is_poisson_ratio:
                continue
            at_start = response(0 * step)
            for exponent in range(-12, 13):
                self._constants[k] = constant._replace(scale=10.0**exponent)
                try:
                    change = np.linalg.norm(response(step) - at_start)
                except (InputError, SolveError):
                    self._constants[k] = constant._replace(scale=10.0 ** (exponent - 1))
                    break
                if change > _NOTICEABLE:
                    break

    @property
    def _origin(self) -> Array:
        numbers = self._numbers
        return np.array(
            [c.coordinate(numbers[c.keys] / c.reference(numbers)) for c in self._constants]
        )

    @property
    def bounds(self) -> Array:
        """(2, constants): the least and the largest `u`."""
        ends = [[*map(constant.coordinate, constant.limits)] for constant in self._constants]
        return (np.transpose(ends) - self._origin).clip(-_WIDEST, _WIDEST)

    @property
    def spreads(self) -> Array:
        """How far each coordinate of a poor start is likely to be off."""
        return np.array([0.5 if c.before or c.is_poisson_ratio else 2.3 for c in self._constants])

    def values(self, u: Array) -> Array:
        numbers, coordinates = dict(self._numbers), self._origin + u
        places, constants = list(numbers), self._constants
        # A constant comes after those that it counts from.
        ranks = [(bool(constant.before), places.index(constant.keys)) for constant in constants]
        for k in sorted(range(len(u)), key=ranks.__getitem__):
            constant = constants[k]
            numbers[constant.keys] = constant.reference(numbers) * constant.value(coordinates[k])
        return np.array([numbers[constant.keys] for constant in self._constants])

    def sizes(self, u: Array) -> Array:
        """What a change of each constant is relative to."""
        pairs = zip(self._constants, self.values(u), strict=True)
        return np.array(
            [0.5 - x if c.is_poisson_ratio else max(abs(x), 1e-3 * c.scale) for c, x in pairs]
        )

    def cell(self, u: Array) -> dict[str, Any]:
        """A family's parameters."""
        pairs = zip(self._constants, self.values(u).tolist(), strict=True)
        return self._cell | {c.name: value for c, value in pairs if len(c.keys) == 1}

    def model(self, u: Array) -> tuple[Model, Laws]:
        """An InputError says that a law refuses its constants."""
        tables, laws = deepcopy(self._tables), dict(self._case.laws)
        for constant, value in zip(self._constants, self.values(u).tolist(), strict=True):
            if len(constant.keys) > 1:
                place: Any = tables
                for key in constant.keys[:-1]:
                    place = place[key]
                place[constant.keys[-1]] = value
        for label in {str(c.keys[0]) for c in self._constants if len(c.keys) > 1}:
            laws[label] = type(laws[label])(**tables[label])
        network = self._network
        selected = network.select(**self.cell(u)) if isinstance(network, Family) else network
        return selected, self._case.with_laws(laws).laws
