"""The second-order orientation tensor of fibres: the mean of p ⊗ p over their directions p."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array, mechanics, symmetric

ORIENTATION_TOLERANCE = 0.020001
"""Tensors that are rounded to two digits are off by 0.02 at most; the rest is for round-off."""
COMPONENTS = [f"A{indices}" for indices in mechanics(3).components]
ENTRIES = np.array(mechanics(3).pairs).T
Refusal = Callable[[Array, Callable[[int], str]], None]
"""Takes a mask of bad rows and a function for a row's cause; raises InputError if any is bad."""


def orientation_tensor(given: Any) -> Array:
    """Read a matrix, or A11, A22, A33 and perhaps A23, A13, A12, given as numbers or as text.

    A tensor that is slightly off gets a trace of one, and no negative eigenvalue.
    """
    if (tensors := as_matrices(given)).shape != (3, 3):
        raise _misshapen(given)
    return repaired(tensors[None], _refuse_one)[0]


def as_matrices(given: Any) -> Array:
    """One tensor as (3, 3), or several as (n, 3, 3). Several come as matrices or in rows of six."""
    try:
        values = np.array(given.split(",") if isinstance(given, str) else given, dtype=float)
    except (ValueError, TypeError):
        raise _misshapen(given) from None
    if values.shape == (3,):
        return np.diag(values)
    if values.ndim <= 2 and values.shape[-1:] == (6,):
        return mechanics(3).to_tensor(values * mechanics(3).scale)
    if values.ndim > 3 or values.shape[-2:] != (3, 3):
        raise _misshapen(given)
    return values


def repaired(tensors: Array, refuse: Refusal) -> Array:
    """Give matrices (n, 3, 3) a unit trace and no negative eigenvalue; refuse those far off."""
    refuse(~np.isfinite(tensors).all(axis=(1, 2)), lambda _: "the orientation must be finite")
    skew = np.abs(tensors - tensors.swapaxes(1, 2)).max(axis=(1, 2))
    refuse(skew > ORIENTATION_TOLERANCE, lambda _: "the orientation tensor is not symmetric")
    shares, axes = np.linalg.eigh(symmetric(tensors))
    trace = shares.sum(axis=1)
    refuse(
        np.abs(trace - 1) > ORIENTATION_TOLERANCE,
        lambda row: f"the orientation's A11 + A22 + A33 must be 1, not {trace[row]:.4g}",
    )
    refuse(
        shares[:, 0] < -ORIENTATION_TOLERANCE,
        lambda row: (
            f"the orientation tensor has the eigenvalue {shares[row, 0]:.3g}, so no fibres can "
            "have it; is the order A11,A22,A33,A23,A13,A12?"
        ),
    )
    # Only a negative eigenvalue needs the axes, which would add round-off to a sound tensor.
    clipped = symmetric(tensors) - axes * shares.clip(None, 0)[:, None] @ axes.swapaxes(1, 2)
    return clipped / np.trace(clipped, axis1=1, axis2=2).round(14)[:, None, None]


def _refuse_one(bad: Array, cause: Callable[[int], str]) -> None:
    if bad.any():
        raise InputError(cause(0))


def _misshapen(given: Any) -> InputError:
    shown = f"an array of shape {given.shape}" if isinstance(given, np.ndarray) else repr(given)
    return InputError(f"the orientation must be A11,A22,A33[,A23,A13,A12], not {shown[:80]}")


def crowding(fraction: Any, aspect: Any, tensor: Array) -> Any:
    """A measure of how often straight fibres of that tensor (..., 3, 3) would cross each other.

    The root is nearly the mean sine between two fibres. Fibres in a plane pack better, in layers.
    """
    squares, least = np.sum(tensor**2, axis=(-2, -1)), np.linalg.eigvalsh(tensor)[..., 0]
    return fraction * aspect * np.sqrt((1 - squares).clip(0)) * (1 + least)
