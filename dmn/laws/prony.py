"""A Prony series: springs that relax, each in its own time."""

import math
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from dmn.base.errors import InputError
from dmn.base.schema import NonNegative, Positive
from dmn.kernels.jit import inlined

_Rows = tuple[tuple[NonNegative, NonNegative, Positive], ...]


def _leaves_a_solid(rows: _Rows) -> _Rows:
    if np.sum(rows, axis=0)[:2].max() >= 1:
        raise InputError("prony rows are [g, k, tau]; the g and the k must each sum to below 1")
    return rows


Prony = Annotated[_Rows, Field(min_length=1), AfterValidator(_leaves_a_solid)]
"""Rows [g, k, τ]: shares of the instantaneous shear and bulk moduli, and their time."""


@inlined
def fading(age: float) -> tuple[float, float]:
    """What a spring keeps over a step of `age` times its τ, and gains of an even change in it."""
    return math.exp(-age), -math.expm1(-age) / age if age > 0 else 1.0
