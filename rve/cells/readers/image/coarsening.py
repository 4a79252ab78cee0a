"""Counting an image's values and merging its pixels, a slab at a time to spare memory."""

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.meshes.grid import slabs


def distinct_values(pixels: Array, most: int) -> Array:
    """In order. The search ends once there are more than `most`."""
    values = np.empty(0, dtype=pixels.dtype)
    for own in slabs(pixels.shape):
        slab = pixels[own].ravel()
        # Labels come in runs, whose ends are enough.
        ends = np.append(slab[:-1][slab[:-1] != slab[1:]], slab[-1])
        if len(values := np.union1d(values, ends)) > most:
            break
    return values


def numbered(pixels: Array, values: Array) -> Array:
    """Each pixel's index into `values`, in the smallest type."""
    indices = np.empty(pixels.shape, np.min_scalar_type(len(values) - 1))
    for own in slabs(pixels.shape):
        indices[own] = np.searchsorted(values, pixels[own])
    return indices


def coarsened(pixels: Array, values: Array, factor: int) -> tuple[Array, Array]:
    """Each block's most common value, as an index into `values`, and all values' former shares.

    Ties go by turns, so that no phase gains from them.
    """
    if any(side % factor for side in pixels.shape) or 2 * factor > sorted(pixels.shape)[-2]:
        sides = " and ".join(map(str, pixels.shape))
        raise InputError(
            f"--coarsen {factor} must divide each of {sides}, into two or more; --crop trims them"
        )
    shape, tallies = tuple(side // factor for side in pixels.shape), []
    for layers in slabs(pixels.shape):
        places = np.ix_(np.arange(len(pixels))[layers], *map(np.arange, pixels.shape[1:]))
        blocks = np.ravel_multi_index([own // factor for own in places], shape)
        ballots = blocks * len(values) + np.searchsorted(values, pixels[layers])
        tallies.append(np.unique(ballots, return_counts=True))
    ballots, votes = map(np.concatenate, zip(*tallies, strict=True))
    ballots, same = np.unique(ballots, return_inverse=True)
    votes, (blocks, value) = np.bincount(same, votes), np.divmod(ballots, len(values))
    most = np.maximum.reduceat(votes, np.flatnonzero(np.diff(blocks, prepend=-1)))
    tied = np.bincount(blocks[leading := votes == most[blocks]])
    turn = sum(np.indices(shape, sparse=True)) % tied.reshape(shape)
    chosen = value[leading][(tied.cumsum() - tied).reshape(shape) + turn]
    return chosen, np.bincount(value, votes) / pixels.size
