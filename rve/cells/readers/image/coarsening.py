"""Counting an image's values and merging its pixels, a slab at a time to spare memory."""

from collections.abc import Iterator

import numpy as np

from dmn.base.errors import InputError
from dmn.base.notation import Array

_SLAB = 2**20


def _slabs(pixels: Array) -> Iterator[tuple[int, Array]]:
    thickness = max(_SLAB // pixels[0].size, 1)
    for start in range(0, len(pixels), thickness):
        yield start, pixels[start : start + thickness]


def distinct_values(pixels: Array, most: int) -> Array:
    """In order. The search ends once there are more than `most`."""
    values = np.empty(0, dtype=pixels.dtype)
    for _, slab in _slabs(pixels):
        if len(values := np.union1d(values, np.unique(slab))) > most:
            break
    return values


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
    for start, slab in _slabs(pixels):
        first, *others = np.ix_(*map(np.arange, slab.shape))
        blocks = np.ravel_multi_index([own // factor for own in (start + first, *others)], shape)
        ballots = blocks * len(values) + np.searchsorted(values, slab)
        tallies.append(np.unique(ballots, return_counts=True))
    ballots, votes = map(np.concatenate, zip(*tallies, strict=True))
    ballots, same = np.unique(ballots, return_inverse=True)
    votes, (blocks, value) = np.bincount(same, votes), np.divmod(ballots, len(values))
    most = np.maximum.reduceat(votes, np.flatnonzero(np.diff(blocks, prepend=-1)))
    tied = np.bincount(blocks[leading := votes == most[blocks]])
    turn = sum(np.indices(shape, sparse=True)) % tied.reshape(shape)
    chosen = value[leading][(tied.cumsum() - tied).reshape(shape) + turn]
    return chosen, np.bincount(value, votes) / pixels.size
