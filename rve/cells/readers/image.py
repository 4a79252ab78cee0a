"""Segmented images and stacks of them: one element a pixel or voxel."""

import math
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dmn.base.errors import InputError
from dmn.base.files import read_bytes
from dmn.base.notation import Array
from dmn.data.dataset import read_arrays
from rve.cells.cell import Cell, check_size
from rve.cells.voxels import voxel_cell

_PICTURES = (".png", ".tif", ".tiff")
SUFFIXES = (*_PICTURES, ".npy", ".npz", ".raw")
MAX_PHASES = 16


def read_image(
    path: Path, shape: str | Sequence[int] | None, dtype: str, coarsen: int, threshold: float | None
) -> Cell:
    pixels, aliases = _pixels(path, shape, dtype)
    # The last axis of an array that Pillow did not read may hold colours, or be a short x.
    pictured = path.suffix.lower() in _PICTURES
    if pixels.ndim in (3, 4) and pixels.shape[-1] in (3, 4) and pixels.dtype == np.uint8:
        if not pictured and pixels.ndim == 3:
            warnings.warn(
                f"{path}: took the last axis for colours; if these are voxels, save them as uint16",
                stacklevel=2,
            )
        pixels, aliases = _from_colours(pixels[..., :3], threshold is not None)
    if pixels.ndim not in (2, 3) or pixels.dtype.kind not in "biuf" or sorted(pixels.shape)[-2] < 2:
        raise InputError(
            f"must hold a 2D or 3D image of numbers, not {pixels.dtype} {pixels.shape}"
        )
    if not np.isfinite(pixels).all():
        raise InputError("has pixels that are NaN or infinite")
    if threshold is not None:
        if not pixels.min() < threshold <= pixels.max():
            raise InputError(f"the threshold must be within {pixels.min()} to {pixels.max()}")
        pixels, aliases = (pixels >= threshold).astype(int), {}
    values, phase = np.unique(pixels, return_inverse=True)
    if len(values) > MAX_PHASES:
        raise InputError(
            f"is not segmented: it has {len(values)} different values, from {values[0]} to "
            f"{values[-1]}; give --threshold to split it into the phases 0 and 1"
        )
    coarse = _coarsened(phase.reshape(pixels.shape), coarsen)
    kept, phase = np.unique(coarse, return_inverse=True)
    labels = tuple(str(int(v)) if v == int(v) else str(v) for v in values[kept].tolist())
    names = {name: own for name, own in aliases.items() if own in labels and name not in labels}
    return voxel_cell(phase.reshape(coarse.shape), labels, float(coarsen), names)


def _pixels(
    path: Path, shape: str | Sequence[int] | None, dtype: str
) -> tuple[Array, dict[str, str]]:
    """The stored values, and other names for them."""
    suffix = path.suffix.lower()
    if suffix == ".raw":
        return _raw(read_bytes(path), shape, dtype), {}
    if shape is not None:
        raise InputError("--shape is for .raw files; this one knows its shape")
    if suffix in (".npy", ".npz"):
        images = {name: a for name, a in read_arrays(path).items() if a.ndim > 1}
        if len(images) != 1:
            raise InputError(
                f"must hold one 2D or 3D array, not {len(images)} ({', '.join(images)})"
            )
        return next(iter(images.values())), {}
    from PIL import Image, ImageSequence

    with Image.open(path) as image:
        frames = [_frame(frame) for frame in ImageSequence.Iterator(image)]
    if len(frames) == 1:
        return frames[0]
    if len({pixels.shape for pixels, _ in frames}) > 1:
        raise InputError("its slices differ in size or in their kind of colour; make them alike")
    stack = np.array([pixels for pixels, _ in frames])
    # A narrow grey stack must not pass for one picture in colour.
    return stack.astype(
        np.uint16
    ) if stack.ndim == 3 and stack.dtype == np.uint8 else stack, frames[0][1]


def _frame(image: Any) -> tuple[Array, dict[str, str]]:
    if image.mode == "P":
        palette = np.reshape(image.getpalette() or [], (-1, 3)).tolist()
        names = {f"#{bytes(rgb).hex()}": str(i) for i, rgb in reversed([*enumerate(palette)])}
        return np.array(image), names
    converted = {"1": "L", "LA": "L", "CMYK": "RGB"}.get(image.mode)
    return np.array(image.convert(converted) if converted else image), {}


def _raw(content: bytes, shape: str | Sequence[int] | None, dtype: str) -> Array:
    if shape is None:
        raise InputError(
            f"has no header, so give --shape [SLICES,]ROWS,COLUMNS (it has {len(content)} bytes)"
        )
    sizes = [int(n) for n in (re.findall(r"\d+", shape) if isinstance(shape, str) else shape)]
    try:
        needed = math.prod(sizes) * np.dtype(dtype).itemsize
    except TypeError:
        raise InputError(f"--dtype {dtype} is not a type such as uint8 or float32") from None
    if needed != len(content):
        raise InputError(
            f"has {len(content)} bytes, but {sizes} of {dtype} is {needed}; check --shape, --dtype"
        )
    return np.frombuffer(content, dtype).reshape(sizes)


def _from_colours(rgb: Array, as_brightness: bool) -> tuple[Array, dict[str, str]]:
    """A grey's value is its level; a colour's is 65536 R + 256 G + B, also named #rrggbb."""
    if as_brightness or (rgb == rgb[..., :1]).all():
        return rgb.mean(axis=-1), {}
    values = rgb @ np.array([65536, 256, 1])
    return values, {f"#{value:06x}": str(value) for value in np.unique(values)[:MAX_PHASES]}


def _coarsened(phase: Array, factor: int) -> Array:
    """Each block's most common phase. Ties go by turns, so that no phase gains from them."""
    if factor < 1 or any(n % factor for n in phase.shape) or 2 * factor > sorted(phase.shape)[-2]:
        sides = " and ".join(map(str, phase.shape))
        raise InputError(f"--coarsen {factor} must divide each of {sides}, into two or more")
    check_size(phase.size / factor**phase.ndim)
    blocks = phase.reshape([n for side in phase.shape for n in (side // factor, factor)])
    within = tuple(range(1, blocks.ndim, 2))
    votes = np.stack([(blocks == p).sum(axis=within) for p in range(phase.max() + 1)], axis=-1)
    tied = votes == votes.max(axis=-1, keepdims=True)
    turn = np.indices(tied.shape[:-1]).sum(axis=0) % tied.sum(axis=-1)
    return (tied.cumsum(axis=-1) > turn[..., None]).argmax(axis=-1)
