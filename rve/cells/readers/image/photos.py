"""PNG and JPEG files."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dmn.base.disk.files import read_bytes
from dmn.base.errors import InputError
from rve.cells.readers.image.picture import ImageOptions, Picture
from rve.cells.readers.image.tiff import read_tiff, stacked, upright

MAX_PIXELS = 100_000_000
_ORIENTATION = 0x0112


def read_photo(path: Path, options: ImageOptions) -> Picture:
    from PIL import Image, ImageSequence

    too_large = InputError(f"has more than {MAX_PIXELS:,} pixels, the limit; save a part of it")
    try:
        with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
            image = Image.open(path)
    except Image.DecompressionBombError:
        raise too_large from None
    with image:
        if image.format == "TIFF":
            return read_tiff(path, options)
        lossy = image.format not in ("PNG", "BMP")
        # A camera's further frames are previews.
        count = 1 if lossy else getattr(image, "n_frames", 1)
        if count * image.width * image.height > MAX_PIXELS:
            raise too_large
        if not options.crop:
            options.window((count,) * (count > 1) + image.size[::-1])
        if count > 1:
            return stacked([_frame(frame) for frame in ImageSequence.Iterator(image)])
        picture = _frame(image)
        colour_png = image.format == "PNG" and image.mode in ("RGB", "RGBA")
        if colour_png and (content := read_bytes(path))[24] == 16:
            import imagecodecs

            # Pillow keeps only the upper 8 bits of colours.
            pixels = imagecodecs.png_decode(content)
            picture = Picture(pixels, has_alpha=pixels.shape[-1] in (2, 4))
        return upright(picture._replace(lossy=lossy), image.getexif().get(_ORIENTATION, 1))


def _frame(image: Any) -> Picture:
    converted = {"1": "L", "CMYK": "RGB"}.get(image.mode)
    pixels = np.atleast_3d(np.asarray(image.convert(converted) if converted else image))
    palette = np.reshape(image.getpalette() or [], (-1, 3)) if image.mode == "P" else None
    return Picture(pixels, image.mode in ("LA", "RGBA"), palette)
