"""A Prony series: Maxwell branches, each with its relaxation time."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.base.schema import NonNegative, Positive
from dmn.kernels.jit import inlined

_Rows = tuple[tuple[NonNegative, NonNegative, Positive], ...]


def _check_weights(rows: _Rows) -> _Rows:
    """A melt loses all of its shear modulus, but keeps some of its bulk modulus."""
    shear, bulk, _ = np.sum(rows, axis=0)
    if shear > 1 + 1e-12 or bulk >= 1:
        raise InputError(
            f"prony rows are [g, k, tau], with shares of the instantaneous moduli. The g must sum "
            f"to 1 at most and the k to below 1, but they sum to {shear:.9g} and {bulk:.9g}"
        )
    return rows


Prony = Annotated[_Rows, Field(min_length=1), AfterValidator(_check_weights)]
"""Rows [g, k, τ]: shares of the instantaneous shear and bulk moduli, and the relaxation time."""


def complex_shares(series: Any, omega: Array) -> tuple[Array, Array]:
    """The complex bulk and shear modulus over the instantaneous ones, at angular frequencies."""
    g, k, tau = np.transpose(series)
    relaxed = 1 / (1 + 1j * np.outer(omega, tau))
    return 1 - relaxed @ k, 1 - relaxed @ g


@inlined
def decay_factors(ratio: float) -> tuple[float, float]:
    """The shares that a spring keeps of its strain and of a linear increment; `ratio` is dt/τ."""
    return math.exp(-ratio), -math.expm1(-ratio) / ratio if ratio > 0 else 1.0
