"""Counting an image's values and merging its pixels, a slab at a time to save memory."""

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.meshes.grid import slabs


def distinct_values(pixels: Array, most: int) -> Array:
    """The sorted distinct values. The search ends once there are more than `most`."""
    values = np.empty(0, dtype=pixels.dtype)
    for layers in slabs(pixels.shape):
        slab = pixels[layers].ravel()
        # Labels come in runs, whose ends are enough.
        ends = np.append(slab[:-1][slab[:-1] != slab[1:]], slab[-1])
        if len(values := np.union1d(values, ends)) > most:
            break
    return values


def numbered(pixels: Array, values: Array) -> Array:
    """Each pixel's index into `values`, in the smallest type."""
    indices = np.empty(pixels.shape, np.min_scalar_type(len(values) - 1))
    for layers in slabs(pixels.shape):
        indices[layers] = np.searchsorted(values, pixels[layers])
    return indices


def coarsened(pixels: Array, values: Array, factor: int) -> tuple[Array, Array]:
    """Each block's most common value, as an index into `values`, and the values' former fractions.

    Ties go to each of the tied values in turn, so that no phase gains from them.
    """
    if any(side % factor for side in pixels.shape) or 2 * factor > sorted(pixels.shape)[-2]:
        sides = " and ".join(map(str, pixels.shape))
        raise InputError(
            f"--coarsen {factor} must divide each of {sides}, into two or more; --crop trims them"
        )
    shape, tallies = tuple(side // factor for side in pixels.shape), []
    for layers in slabs(pixels.shape):
        places = np.ix_(np.arange(len(pixels))[layers], *map(np.arange, pixels.shape[1:]))
        blocks = np.ravel_multi_index([index // factor for index in places], shape)
        keys = blocks * len(values) + np.searchsorted(values, pixels[layers])
        tallies.append(np.unique(keys, return_counts=True))
    keys, counts = map(np.concatenate, zip(*tallies, strict=True))
    keys, same = np.unique(keys, return_inverse=True)
    counts, (blocks, value) = np.bincount(same, counts), np.divmod(keys, len(values))
    most = np.maximum.reduceat(counts, np.flatnonzero(np.diff(blocks, prepend=-1)))
    tied = np.bincount(blocks[leading := counts == most[blocks]])
    tie_break = sum(np.indices(shape, sparse=True)) % tied.reshape(shape)
    chosen = value[leading][(tied.cumsum() - tied).reshape(shape) + tie_break]
    return chosen, np.bincount(value, counts) / pixels.size
