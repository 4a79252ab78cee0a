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
            return [f"{self.name}_{own}" for own in _MANDEL[self.size]]
        indices = product(*(map(str, range(1, count + 1)) for count in self.shape))
        joint = "_" * (max(self.shape, default=0) > 9)
        return [f"{self.name}_{joint.join(own)}" if own else self.name for own in indices]


def checked_variables(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    for own in variables:
        if not (isinstance(own, Variable) and own.name.isidentifier() and own.name.isascii()):
            raise InputError(f"{own!r} must be a dmn.Variable, with a name such as back_stress")
        if not (isinstance(own.shape, tuple) and all(count > 0 for count in own.shape)):
            raise InputError(f"the shape of '{own.name}' must be a tuple, such as () or (3, 3)")
        if own.mandel and own.shape not in ((4,), (6,)):
            raise InputError(f"'{own.name}' is a Mandel vector, so its shape must be (6,)")
        if np.shape(own.initial) not in ((), own.shape) or not np.isfinite(own.initial).all():
            raise InputError(f"the initial '{own.name}' must be finite, and of shape {own.shape}")
    columns = [name for own in variables for name in own.columns]
    if len(set(columns)) < len(columns) or len({own.name for own in variables}) < len(variables):
        raise InputError("two state variables have the same name")
    return tuple(variables)


def total_size(variables: Sequence[Variable]) -> int:
    return sum(own.size for own in variables)


def initial_values(variables: Sequence[Variable]) -> Array:
    values = (np.broadcast_to(own.initial, own.shape).ravel() for own in variables)
    return np.concatenate([np.zeros(0), *values])


def by_name(variables: Sequence[Variable], stored: Array) -> dict[str, Array]:
    """Each plain component, from a stored state (..., size or more)."""
    names = [name for own in variables for name in own.columns]
    scales = [
        2**0.5 if own.mandel and i >= 3 else 1.0 for own in variables for i in range(own.size)
    ]
    values = (stored[..., : len(names)] + initial_values(variables)) / scales
    return dict(zip(names, np.moveaxis(values, -1, 0), strict=True))
