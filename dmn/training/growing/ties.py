"""Choices that do not depend on round-off, and so are the same on every processor.

A tree has many exact ties, such as two layers that give the same laminate. Of values that differ
by no more than a fit's round-off can grow to, the first is taken.
"""

from collections.abc import Iterable

import numpy as np

from dmn.base.physics import Array
from dmn.training.fitting.draft import AnyDraft
from dmn.training.fitting.least_squares import Fit

_TIE = 1e-5


def first_largest(values: Array) -> Array:
    """As `argmax` along the last axis."""
    values = np.where(np.isnan(values), -np.inf, values)
    largest = values.max(axis=-1, keepdims=True)
    return np.argmax(values >= largest - _TIE * np.abs(largest), axis=-1)


def largest_first(values: Array, count: int) -> list[int]:
    """The indices of up to `count` of the largest values, in descending order."""
    remaining, indices = values.astype(float), []
    for _ in range(min(count, len(values))):
        indices.append(index := int(first_largest(remaining)))
        remaining[index] = -np.inf
    return indices


def best_fit(fits: Iterable[Fit[AnyDraft]]) -> Fit[AnyDraft]:
    fits = list(fits)
    return fits[first_largest(-np.array([fit.cost for fit in fits]))]
