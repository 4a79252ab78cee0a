"""The one measure of a curve's error, for commands, calibration, studies and benchmarks."""

import warnings
from dataclasses import dataclass

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.data.cases.case import Case
from dmn.data.comparing.matching import Match, at, match_rows
from dmn.data.curves.curve import Curve

_ROUND_OFF_STRAIN = 1e-12


@dataclass(frozen=True)
class Comparison:
    """Errors are fractions of the largest reference stress, or strain, on the rows compared."""

    max_error: float
    """The largest difference in any stress component."""
    mean_error: float
    strain_error: float
    """The largest difference in any strain component, which matters under stress control."""
    rows: int
    strain_reached: float = 0.0
    """The largest component of the strain, or of F − I, that both curves reach on those rows."""

    @property
    def error(self) -> float:
        """The curve's error: the larger of its errors in stress and in strain."""
        return max(self.max_error, self.strain_error)


def compare(reference: Curve, other: Curve, case: Case | None = None) -> Comparison:
    """Compare the columns that both curves have, at the reference's rows.

    If their steps differ, `other` is interpolated: along the load of `case`, if it solves that
    case; else in time, if both curves have a time; else along the path of the strain.
    """
    reference, other = reference.widened(other.notation), other.widened(reference.notation)
    match = match_rows(reference, other, case)
    if len(match.rows) < len(reference):
        warnings.warn(
            f"the curves do not cover the same path; {len(match.rows)} of the reference's "
            f"{len(reference)} rows are compared",
            stacklevel=2,
        )
    elif match.places[-1] < len(other) - 2:
        warnings.warn(
            f"the curves do not cover the same path; the reference ends at row "
            f"{match.places[-1] + 1:.0f} of the other's {len(other)}",
            stacklevel=2,
        )
    return compare_matched(reference, other, match)


def compare_matched(reference: Curve, other: Curve, match: Match) -> Comparison:
    rows, places = match.rows.astype(float), match.places
    other_rows = np.arange(np.ceil(places[0] - 1e-6), places[-1] + 1e-6)
    if match.by_time and 1 < len(other_rows) < len(rows):
        # A relaxation is curved between its steps, so the finer curve is the one to interpolate.
        rows, places = np.interp(other_rows, places, rows), other_rows
    rest = reference.notation.undeformed
    strains = _common(at(reference.strain - rest, rows), at(other.strain - rest, places), "strain")
    stresses = _common(at(reference.stress, rows), at(other.stress, places), "stress")
    strain_size, stress_size = np.abs(strains[0]).max(), np.abs(stresses[0]).max()
    if not stress_size and (stresses[1].any() or strain_size <= _ROUND_OFF_STRAIN):
        raise InputError("the reference's stress is zero throughout, so errors have no scale")
    errors = np.abs(stresses[1] - stresses[0]).max(axis=1) / (stress_size or 1)
    strain_gap = np.abs(strains[1] - strains[0]).max()
    return Comparison(
        float(errors.max()),
        float(errors.mean()),
        float(strain_gap / strain_size) if strain_size > _ROUND_OFF_STRAIN else 0.0,
        len(rows),
        float(np.abs(strains).max(axis=(1, 2)).min()),
    )


def _common(a: Array, b: Array, kind: str) -> Array:
    known = ~np.isnan(np.vstack([a, b])).any(axis=0)
    if not known.any():
        raise InputError(f"the curves have no {kind} column in common")
    return np.array([a[:, known], b[:, known]])
