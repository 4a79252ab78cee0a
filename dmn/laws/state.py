"""A law's internal variables, by name."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import MANDEL_OF_LAWS, Array

_MANDEL = {len(names): names for names in MANDEL_OF_LAWS.values()}


class Variable(NamedTuple):
    """An internal variable. A `mandel` one is a symmetric tensor as a vector, of shape (6,).

    Solvers store how far it is from its `initial` value, so that every state starts as zeros.
    """

    name: str
    shape: tuple[int, ...] = ()
    initial: Any = 0.0
    mandel: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def columns(self) -> list[str]:
        if self.mandel:
            return [f"{self.name}_{component}" for component in _MANDEL[self.size]]
        indices = product(*(map(str, range(1, count + 1)) for count in self.shape))
        separator = "_" * (max(self.shape, default=0) > 9)
        return [f"{self.name}_{separator.join(index)}" if index else self.name for index in indices]


def checked_variables(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    for var in variables:
        if not (isinstance(var, Variable) and var.name.isidentifier() and var.name.isascii()):
            raise InputError(f"{var!r} must be a dmn.Variable, with a name such as back_stress")
        if not (isinstance(var.shape, tuple) and all(count > 0 for count in var.shape)):
            raise InputError(f"the shape of '{var.name}' must be a tuple, such as () or (3, 3)")
        if var.mandel and var.shape not in ((4,), (6,)):
            raise InputError(f"'{var.name}' is a Mandel vector, so its shape must be (6,)")
        if np.shape(var.initial) not in ((), var.shape) or not np.isfinite(var.initial).all():
            raise InputError(f"the initial '{var.name}' must be finite, and of shape {var.shape}")
    columns = [name for var in variables for name in var.columns]
    if len(set(columns)) < len(columns) or len({var.name for var in variables}) < len(variables):
        raise InputError("two state variables have the same name")
    return tuple(variables)


def total_size(variables: Sequence[Variable]) -> int:
    return sum(variable.size for variable in variables)


def initial_values(variables: Sequence[Variable]) -> Array:
    values = (np.broadcast_to(variable.initial, variable.shape).ravel() for variable in variables)
    return np.concatenate([np.zeros(0), *values])


def by_name(variables: Sequence[Variable], stored: Array) -> dict[str, Array]:
    """Each component by name, without Mandel's √2, from a stored state (..., size or more)."""
    names = [name for variable in variables for name in variable.columns]
    scales = [2**0.5 if v.mandel and i >= 3 else 1.0 for v in variables for i in range(v.size)]
    values = (stored[..., : len(names)] + initial_values(variables)) / scales
    return dict(zip(names, np.moveaxis(values, -1, 0), strict=True))
