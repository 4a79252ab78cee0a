"""Arrays with a row for each sample, in the layout of lanes."""

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.lanes import WIDTH


def pack(samples: Array) -> Array:
    """(samples, ...) as (packs, ..., WIDTH). The last sample fills the last pack."""
    padded = np.concatenate([samples, np.repeat(samples[-1:], -len(samples) % WIDTH, axis=0)])
    return np.ascontiguousarray(
        np.moveaxis(padded.reshape(len(padded) // WIDTH, WIDTH, *samples.shape[1:]), 1, -1)
    )


def unpack(packed: Array, count: int) -> Array:
    return np.moveaxis(packed, -1, 1).reshape(-1, *packed.shape[1:-1])[:count]
