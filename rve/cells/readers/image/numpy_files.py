"""Arrays that do not say what their axes mean: .npy, .npz and raw files."""

import math
import re
import warnings
from pathlib import Path

import numpy as np

from dmn.base.disk.arrays import read_arrays
from dmn.base.disk.files import reading
from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.composite_voxels import CompositeVoxels
from rve.cells.directions.fibre_axes import FibreDirections
from rve.cells.readers.image.picture import ImageOptions, Picture
from rve.cells.readers.image.values import is_one_hot


def read_numpy(path: Path, options: ImageOptions) -> Picture:
    arrays = read_arrays(path, mapped=True)
    images = {name: array for name, array in arrays.items() if array.ndim > 1}
    if len(images) != 1:
        raise InputError(f"must hold one 2D or 3D array, not {len(images)} ({', '.join(images)})")
    picture = _interpreted(next(iter(images.values())), options)
    if "fibre_numbers" in arrays:
        flat = arrays["fibre_numbers"], arrays["fibre_directions"], picture.pixels.size
        picture = picture._replace(fibres=FibreDirections.from_flat(*flat))
    if "composite_shares" in arrays:
        flat = arrays["composite_shares"], arrays["composite_normals"], picture.pixels.size
        picture = picture._replace(cuts=CompositeVoxels.from_flat(*flat))
    return picture._replace(generator=str(arrays.get("generator", "")))


def read_raw(path: Path, options: ImageOptions) -> Picture:
    shape, size = options.shape, path.stat().st_size
    if shape is None:
        raise InputError(
            f"has no header, so give --shape [SLICES,]ROWS,COLUMNS (it has {size} bytes)"
        )
    sizes = [int(n) for n in (re.findall(r"\d+", shape) if isinstance(shape, str) else shape)]
    try:
        dtype = np.dtype(options.dtype)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "biuf":
        raise InputError(f"--dtype {options.dtype} is not a type such as uint8 or float32")
    if (needed := math.prod(sizes) * dtype.itemsize) != size or not size:
        raise InputError(
            f"has {size} bytes, but {sizes} of {dtype} is {needed}; check --shape, --dtype"
        )
    with reading(path) as file:
        return _interpreted(np.memmap(file, dtype, "r", shape=tuple(sizes)), options)


def _interpreted(array: Array, options: ImageOptions) -> Picture:
    """Decide whether a short axis of the array holds channels or is a side of the image."""
    if array.ndim not in (2, 3, 4) or array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"must hold a 2D or 3D image of numbers, not {array.dtype} {array.shape}")
    if array.ndim == 2:
        return Picture(array[..., None])
    last, channels_first = array.shape[-1], np.moveaxis(array, 0, -1)
    if options.channel is not None:
        return Picture(array if last <= len(array) else channels_first)
    colours = last in (3, 4) and array.dtype == np.uint8
    for name, pixels in {"last": array, "first": channels_first}.items():
        if not (colours and last == 3) and is_one_hot(pixels):
            warnings.warn(
                f"took the {name} axis for a mask of each phase, numbered from 0; if these are "
                "voxels, add 1 to their labels",
                stacklevel=2,
            )
            return Picture(pixels.argmax(axis=-1)[..., None], labelled=True)
    if array.ndim == 4:
        return Picture(channels_first) if len(array) == 1 else Picture(array, colours and last == 4)
    if colours:
        warnings.warn(
            "took the last axis for colours; if these are voxels, save them as uint16", stacklevel=2
        )
        return Picture(array, has_alpha=last == 4)
    if 4 * last <= min(array.shape[:2]) and last <= 4:
        warnings.warn(
            f"took the last axis, of length {last}, for x in a 3D cell; if it holds channels, "
            "give --channel",
            stacklevel=2,
        )
    return Picture(array[..., None])
