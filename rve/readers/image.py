"""Segmented images: one square bilinear element a pixel, laid out as the picture is seen.

Columns run along x, and the first row is at the top, where y is largest.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dmn.dataset import read_arrays
from dmn.errors import InputError
from dmn.files import read_bytes
from dmn.notation import Array
from rve.cell import Cell, check_size

SUFFIXES = (".png", ".tif", ".tiff", ".npy", ".npz", ".raw")
MAX_PHASES = 16


def read_image(
    path: Path, shape: str | Sequence[int] | None, dtype: str, coarsen: int, threshold: float | None
) -> Cell:
    pixels, aliases = _pixels(path, shape, dtype)
    if pixels.ndim == 3 and pixels.shape[2] in (3, 4) and pixels.dtype == np.uint8:
        pixels, aliases = _from_colours(pixels[..., :3], threshold is not None)
    if pixels.ndim != 2 or pixels.dtype.kind not in "biuf" or min(pixels.shape) < 2:
        raise InputError(f"must hold a 2D image of numbers, not {pixels.dtype} {pixels.shape}")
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
    kept, phase = np.unique(_coarsened(phase.reshape(pixels.shape), coarsen), return_inverse=True)
    labels = tuple(str(int(v)) if v == int(v) else str(v) for v in values[kept].tolist())
    rows, columns = pixels.shape[0] // coarsen, pixels.shape[1] // coarsen
    y, x = np.mgrid[rows:-1:-1, 0 : columns + 1] * float(coarsen)
    nodes = np.arange(x.size).reshape(x.shape)
    corners = nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:], nodes[:-1, :-1]
    return Cell(
        np.column_stack([x.ravel(), y.ravel()]),
        np.stack(corners, axis=-1).reshape(-1, 4),
        "quad",
        phase.ravel(),
        labels,
        {name: label for name, label in aliases.items() if label in labels and name not in labels},
        is_image=True,
    )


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
            raise InputError(f"must hold one 2D array, not {len(images)} ({', '.join(images)})")
        return next(iter(images.values())), {}
    from PIL import Image

    with Image.open(path) as image:
        if getattr(image, "n_frames", 1) > 1:
            raise InputError("is a stack of images; cells are 2D, so save one slice")
        if image.mode == "P":
            palette = np.reshape(image.getpalette() or [], (-1, 3))
            aliases = {
                f"#{bytes(rgb).hex()}": str(i)
                for i, rgb in reversed([*enumerate(palette.tolist())])
            }
            return np.array(image), aliases
        converted = {"1": "L", "LA": "L", "CMYK": "RGB"}.get(image.mode)
        return np.array(image.convert(converted) if converted else image), {}


def _raw(content: bytes, shape: str | Sequence[int] | None, dtype: str) -> Array:
    if shape is None:
        raise InputError(
            f"has no header, so give --shape ROWS,COLUMNS (it has {len(content)} bytes)"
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
    rows, columns = phase.shape
    if factor < 1 or rows % factor or columns % factor or 2 * factor > min(rows, columns):
        raise InputError(
            f"--coarsen {factor} must divide both {rows} and {columns}, into two or more"
        )
    check_size(phase.size / factor**2)
    blocks = phase.reshape(rows // factor, factor, columns // factor, factor)
    votes = np.stack([(blocks == p).sum(axis=(1, 3)) for p in range(phase.max() + 1)], axis=-1)
    tied = votes == votes.max(axis=-1, keepdims=True)
    turn = np.indices(tied.shape[:2]).sum(axis=0) % tied.sum(axis=-1)
    return (tied.cumsum(axis=-1) > turn[..., None]).argmax(axis=-1)
