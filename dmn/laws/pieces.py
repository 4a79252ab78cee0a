"""A law's parameters over temperature, in the form that the kernels evaluate at each point.

A parameter is a parabola in the temperature, or the exponential of one, between two temperatures of
the user's tables. That is exact for a linear or a logarithmic table, and for the product of two
linear ones. Only where a parameter is neither, such as K from tables of E and ν, is a piece halved.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array

_RELATIVE_ERROR = 1e-5
_MOST_HALVINGS = 10


class PiecewiseParabolas(NamedTuple):
    ends: Array
    """The temperatures (pieces + 1,) that bound the pieces."""
    coefficients: Array
    """The factors (pieces, 3, parameters) of 1, s and s², where s goes from 0 to 1 in a piece."""
    logarithmic: Array
    """The indices of the parameters for which the parabolas give the logarithm."""

    @property
    def flat(self) -> Array:
        """The counts of pieces, parameters and logarithms, and then the three arrays."""
        count, _, columns = self.coefficients.shape
        return np.concatenate([[count, columns, len(self.logarithmic)], *map(np.ravel, self)])


def fit_parabolas(
    at: Callable[[float], Array], temperatures: Sequence[float]
) -> PiecewiseParabolas:
    """`at` gives the parameters at a temperature. It is asked again for many, so cache it."""
    spans = list(pairwise(temperatures)) or [(temperatures[0],) * 2]
    low, middle, high = np.swapaxes([(at(a), at((a + b) / 2), at(b)) for a, b in spans], 0, 1)
    with np.errstate(invalid="ignore", divide="ignore"):
        geometric = np.abs(np.sqrt(low * high) / middle - 1).max(axis=0)
        arithmetic = np.abs((low + high) / 2 / middle - 1).max(axis=0)
    positive = np.min([low, middle, high], axis=(0, 1)) > 0
    logarithmic = positive & (arithmetic > _RELATIVE_ERROR) & (geometric < 0.1 * arithmetic)

    def fitted(start: float, end: float, halvings: int) -> Iterator[tuple[float, Array]]:
        half = (start + end) / 2
        values = np.array([at(T) for T in (start, half, end, (start + half) / 2)])
        values[:, logarithmic] = np.log(values[:, logarithmic])
        to_half, to_end, to_quarter = values[1:] - values[0]
        slope, quadratic = 4 * to_half - to_end, 2 * to_end - 4 * to_half
        allowed = _RELATIVE_ERROR * np.where(logarithmic, 1, np.abs(values).max(axis=0))
        if halvings and (np.abs(slope / 4 + quadratic / 16 - to_quarter) > allowed).any():
            yield from fitted(start, half, halvings - 1)
            yield from fitted(half, end, halvings - 1)
        else:
            yield end, np.array([values[0], slope, quadratic])

    found = (piece for span in spans for piece in fitted(*span, _MOST_HALVINGS))
    ends, coefficients = zip(*found, strict=True)
    return PiecewiseParabolas(
        np.array([temperatures[0], *ends]), np.array(coefficients), np.flatnonzero(logarithmic)
    )
