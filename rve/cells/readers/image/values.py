"""One number for each pixel, from its channels, its colour or its transparency."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.readers.image.picture import ImageOptions, Picture

TRANSPARENT = "transparent"
_MOST_MASKS = 16


class Values(NamedTuple):
    pixels: Array
    other_names: Callable[[int], list[str]] = lambda _: []
    transparent: int | None = None
    """The value that stands for transparent pixels."""


def pixel_values(picture: Picture, options: ImageOptions) -> Values:
    pixels, threshold = picture.pixels, options.threshold
    if pixels.dtype.kind not in "biuf":
        raise InputError(f"must hold real numbers, not {pixels.dtype}")
    if not np.isfinite([pixels.min(), pixels.max()]).all():
        raise InputError("has pixels that are NaN or infinite")
    if options.channel is not None:
        if not 0 <= options.channel < pixels.shape[-1]:
            raise InputError(f"--channel must be from 0 to {pixels.shape[-1] - 1}")
        picture = picture._replace(pixels=pixels[..., [options.channel]], has_alpha=False)
    picture, hidden = _without_alpha(picture)
    if threshold is None:
        values = _labels(picture)
        if hidden is None:
            return values
        label = int(values.pixels.max()) + 1
        return Values(np.where(hidden, np.int64(label), values.pixels), values.other_names, label)
    colours = picture.pixels if picture.palette is None else colours_of(picture)
    if colours.shape[-1] not in (1, 3) and not _is_grey(colours):
        raise _channel_error(colours)
    brightness = colours[..., 0] if _is_grey(colours) else colours.mean(axis=-1, dtype=np.float32)
    least, most = brightness.min(), brightness.max()
    if not least < threshold <= most:
        raise InputError(f"the threshold must be above {least}, and at most {most}")
    bright = (brightness >= threshold).view(np.uint8)
    return Values(bright) if hidden is None else Values(np.where(hidden, 2, bright), transparent=2)


def colours_of(picture: Picture) -> Array:
    assert picture.palette is not None
    return picture.palette.astype(np.uint8).take(picture.pixels[..., 0], axis=0, mode="clip")


def is_one_hot(pixels: Array) -> bool:
    """Whether the last axis has a mask, or a probability, for each of several phases."""
    if not 2 <= pixels.shape[-1] <= _MOST_MASKS or pixels.min() < 0:
        return False
    full = 255 if pixels.dtype.kind != "f" and pixels.max() == 255 else 1
    if any(np.abs(row.sum(axis=-1, dtype=float) / full - 1).max() > 1e-3 for row in pixels):
        return False
    # A flat layer, one voxel thick, adds up in the same way.
    return bool(np.ptp(pixels.argmax(axis=-1)))


def _without_alpha(picture: Picture) -> tuple[Picture, Array | None]:
    """The picture without alpha, and the mask of any transparent pixels that form a phase."""
    if not picture.has_alpha:
        return picture, None
    colours, alpha = picture.pixels[..., :-1], picture.pixels[..., -1]
    opaque = picture._replace(pixels=colours, has_alpha=False)
    if alpha.min() == alpha.max():
        return opaque, None
    if (colours == colours[(0,) * alpha.ndim]).all():
        warnings.warn("has one colour, so its alpha channel is taken for the phases", stacklevel=2)
        return Picture(alpha[..., None]), None
    hidden = alpha < alpha.min() / 2 + alpha.max() / 2
    first = colours[np.unravel_index(hidden.argmax(), hidden.shape)]
    if np.array_equal((colours == first).all(axis=-1), hidden):
        return opaque, None
    warnings.warn(
        f"took its more transparent pixels for a phase of their own, '{TRANSPARENT}'; to read one "
        "channel alone, give --channel",
        stacklevel=2,
    )
    return opaque, hidden


def _labels(picture: Picture) -> Values:
    """A grey's label is its level. A colour's packs R, G and B, and is also named #rrggbb."""
    pixels, palette = picture.pixels, picture.palette
    if palette is not None:
        names = [f"#{bytes(rgb).hex()}" for rgb in palette.astype(np.uint8)]
        return Values(pixels[..., 0], lambda index: names[index : index + 1])
    is_16_bit = pixels.dtype.itemsize == 2 and pixels.dtype.kind == "u" and pixels.shape[-1] == 3
    if _is_grey(pixels):
        return Values(pixels[..., 0], lambda level: [str(level >> 8)] * is_16_bit)
    if pixels.shape[-1] == 3 and (is_16_bit or pixels.dtype == np.uint8):
        packed = np.zeros(pixels.shape[:-1], dtype=np.int64 if is_16_bit else np.int32)
        for channel in range(3):
            packed <<= 8 * pixels.dtype.itemsize
            packed += pixels[..., channel]
        return Values(packed, _names_of_16_bit if is_16_bit else lambda value: [f"#{value:06x}"])
    if is_one_hot(pixels):
        warnings.warn("took its channels for a mask of each phase, numbered from 0", stacklevel=2)
        return Values(pixels.argmax(axis=-1))
    raise _channel_error(pixels)


def _names_of_16_bit(value: int) -> list[str]:
    """A 16-bit colour also goes by the names of its upper 8 bits."""
    upper = value.to_bytes(6)[::2]
    return [f"#{value:012x}", f"#{upper.hex()}", str(int.from_bytes(upper))]


def _is_grey(pixels: Array) -> bool:
    return all(np.array_equal(pixels[..., 0], pixels[..., i]) for i in range(1, pixels.shape[-1]))


def _channel_error(pixels: Array) -> InputError:
    return InputError(
        f"has {pixels.shape[-1]} channels of {pixels.dtype} that differ; choose one with --channel"
    )
