"""The error of one stress-strain curve against another."""

import warnings
from dataclasses import dataclass

import numpy as np

from dmn.curve import Curve
from dmn.errors import InputError
from dmn.notation import Array


@dataclass(frozen=True)
class Comparison:
    """Errors are fractions of the largest reference stress, or strain, on the rows compared."""

    max_error: float
    """The largest difference in any stress component."""
    mean_error: float
    strain_error: float
    """The largest difference in any strain component, which matters under stress control."""
    rows: int


def compare(reference: Curve, other: Curve) -> Comparison:
    """Compare the columns that both have, row by row; both must follow the same steps."""
    if reference.notation != other.notation:
        raise InputError("the curves differ in dimension, or in small against finite strain")
    rows = min(len(reference), len(other))
    strain = np.array(
        [curve.strain[:rows] - curve.notation.undeformed for curve in (reference, other)]
    )
    stress = np.array([curve.stress[:rows] for curve in (reference, other)])
    strain, stress = _shared(strain, "strain"), _shared(stress, "stress")
    if not stress[0].any():
        raise InputError("the reference's stress is zero throughout, so errors have no scale")
    if not (_one_column_agrees(strain) or _one_column_agrees(stress)):
        raise InputError(
            "the curves do not follow the same steps: no strain or stress column is the same in "
            "both; compute them from one case file"
        )
    if len(reference) != len(other):
        warnings.warn(f"one curve ends early; only {rows} rows are compared", stacklevel=2)
    errors = _relative_differences(stress)
    strain_error = _relative_differences(strain).max() if strain[0].any() else 0.0
    return Comparison(float(errors.max()), float(errors.mean()), float(strain_error), rows)


def _shared(pair: Array, kind: str) -> Array:
    known = ~np.isnan(pair).any(axis=(0, 1))
    if not known.any():
        raise InputError(f"the curves have no {kind} column in common")
    return pair[..., known]


def _relative_differences(pair: Array) -> Array:
    return np.abs(pair[1] - pair[0]).max(axis=1) / np.abs(pair[0]).max()


def _one_column_agrees(pair: Array) -> bool:
    """Whether a column that moves is the same in both, as a prescribed one is."""
    sizes, differences = np.abs(pair[0]).max(axis=0), np.abs(pair[1] - pair[0]).max(axis=0)
    return bool(((sizes > 1e-3 * sizes.max()) & (differences <= 1e-4 * sizes)).any())
