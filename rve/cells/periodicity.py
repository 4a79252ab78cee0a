"""Pairing the points of opposite faces of a rectangular cell."""

import numpy as np
from scipy.spatial import KDTree

from dmn.base.errors import InputError
from dmn.base.notation import Array

TOLERANCE = 2e-6
"""Relative to the cell's size; it admits coordinates written in single precision."""


def fold(points: Array, lower: Array, upper: Array) -> Array:
    """Number the points from zero, giving periodic images of one point the same number."""
    relative = (points - lower) / (upper - lower)
    master = np.arange(len(points))
    for axis, name in enumerate("xyz"[: points.shape[1]]):
        low = np.flatnonzero(relative[:, axis] < TOLERANCE)
        high = np.flatnonzero(relative[:, axis] > 1 - TOLERANCE)
        along = np.delete(relative, axis, axis=1)
        gaps, partner = KDTree(along[low]).query(along[high])
        gaps = np.concatenate([gaps, KDTree(along[high]).query(along[low])[0]])
        unpaired = int(np.sum(gaps > TOLERANCE)) or abs(len(low) - len(high))
        if unpaired:
            raise InputError(
                f"the faces {name} = {lower[axis]:g} and {name} = {upper[axis]:g} do not pair: "
                f"they have {len(low)} and {len(high)} nodes, {unpaired} without a partner, and "
                f"the largest gap is {gaps.max():.3g} of the cell's size; mesh them periodically"
            )
        image = np.arange(len(points))
        image[high] = low[partner]
        master = image[master]
    return np.unique(master, return_inverse=True)[1]
