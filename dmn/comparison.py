"""The error of one stress-strain curve against another."""

import warnings
from dataclasses import dataclass

import numpy as np

from dmn.alignment import align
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
    """Compare the columns that both curves have, at the reference's rows.

    If the curves follow other steps, `other` is interpolated along the path of the strain.
    """
    reference, other = reference.widened(other.notation), other.widened(reference.notation)
    if reference.notation != other.notation:
        raise InputError("the curves differ in dimension, or in small against finite strain")
    rest = reference.notation.undeformed
    strain = _shared(reference.strain - rest, other.strain - rest, "strain")
    stress = _shared(reference.stress, other.stress, "stress")
    rows = np.arange(min(len(reference), len(other)))
    places: Array = rows
    if not any(_one_column_agrees(np.array([a[rows], b[rows]])) for a, b in (strain, stress)):
        rows, places = align(*strain)
    if len(rows) < len(reference) or places[-1] < len(other) - 2:
        warnings.warn(
            f"the curves do not cover the same path; {len(rows)} of the reference's "
            f"{len(reference)} rows are compared",
            stacklevel=2,
        )
    strains, stresses = (np.array([a[rows], _at(b, places)]) for a, b in (strain, stress))
    if not stresses[0].any():
        raise InputError("the reference's stress is zero throughout, so errors have no scale")
    errors = _relative_differences(stresses)
    strain_error = _relative_differences(strains).max() if strains[0].any() else 0.0
    return Comparison(float(errors.max()), float(errors.mean()), float(strain_error), len(rows))


def _shared(a: Array, b: Array, kind: str) -> tuple[Array, Array]:
    known = ~np.isnan(np.vstack([a, b])).any(axis=0)
    if not known.any():
        raise InputError(f"the curves have no {kind} column in common")
    return a[:, known], b[:, known]


def _at(table: Array, places: Array) -> Array:
    return np.column_stack([np.interp(places, np.arange(len(table)), own) for own in table.T])


def _relative_differences(pair: Array) -> Array:
    return np.abs(pair[1] - pair[0]).max(axis=1) / np.abs(pair[0]).max()


def _one_column_agrees(pair: Array) -> bool:
    """Whether a column that moves is the same in both, as a prescribed one is."""
    sizes, differences = np.abs(pair[0]).max(axis=0), np.abs(pair[1] - pair[0]).max(axis=0)
    return bool(((sizes > 1e-3 * sizes.max()) & (differences <= 1e-4 * sizes)).any())
