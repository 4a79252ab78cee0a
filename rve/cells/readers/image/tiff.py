"""TIFF images and stacks, by their stored values and their tags."""

import logging
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from dmn.base.disk.files import MAX_BYTES
from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.readers.image.picture import ImageOptions, Picture
from rve.cells.readers.image.values import colours_of

_RGB = 2
_PALETTE = 3
_CMYK = 5
_MOST_CHANNELS = 4
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "å": 1e-10}
"""Any other unit is a spelling of micrometres."""


def read_tiff(path: Path, options: ImageOptions) -> Picture:
    import tifffile

    # tifffile only logs a broken chain of pages, and goes on with the pages that it found.
    faults: list[logging.LogRecord] = []
    logger = logging.getLogger("tifffile")

    def keep(record: logging.LogRecord) -> bool:
        faults.append(record)
        return False

    logger.addFilter(keep)
    try:
        with tifffile.TiffFile(path) as file:
            picture = _read(file, options)
    finally:
        logger.removeFilter(keep)
    for fault in faults:
        if re.search("page offset|corrupted|missing|failed to read", fault.getMessage()):
            raise InputError(f"is cut short or damaged ({fault.getMessage()}); save it again")
    return picture


def _read(file: Any, options: ImageOptions) -> Picture:
    all_series = [series for series in file.series if not series.keyframe.is_reduced] or file.series
    if sum(series.size * series.dtype.itemsize for series in all_series) > MAX_BYTES:
        raise InputError(
            f"unpacks to more than {MAX_BYTES >> 30} GiB, the limit; save a part of it, or save it "
            "as .raw or .npy, which have no limit"
        )
    first, pages = all_series[0].keyframe, [page.aspage() for page in file.pages]
    pages = [page for page in pages if not page.is_reduced] or pages
    formats = {(page.shape, _orientation(page), _key(_palette(page))) for page in pages}
    if len(all_series) == 1 and len(formats) == 1:
        picture = _picture(all_series[0], first, options)
    else:
        picture = stacked([_picture(page, page, options) for page in pages])
    spacing = _spacing(file, first)[1 - picture.pixels.ndim :]
    if options.spacing is not None or math.isclose(min(spacing), max(spacing), rel_tol=1e-4):
        return picture
    if _orientation(first) > 4:
        spacing[-2:] = spacing[:-3:-1]
    sizes = " × ".join(f"{length:.4g}" for length in spacing[::-1])
    warnings.warn(
        f"by its tags a pixel measures {sizes}, from x on; --spacing overrides that", stacklevel=2
    )
    return picture._replace(spacing=spacing)


def _picture(data: Any, page: Any, options: ImageOptions) -> Picture:
    """The picture of a page, or of a series of pages like `page`."""
    lengths = dict(enumerate(data.shape))
    plane = [data.axes.index(name) for name in "YX"]
    others = [axis for axis, count in lengths.items() if count > 1 and axis not in plane]
    channels = [axis for axis in others if data.axes[axis] in "CS"]
    slices = [axis for axis in others if axis not in channels]
    # Programs that are not told otherwise call a stack's slices channels.
    many = [axis for axis in channels if lengths[axis] > _MOST_CHANNELS]
    if many and not slices and options.channel is None:
        warnings.warn("took its channels for slices; if they are not, give --channel", stacklevel=2)
        slices, channels = many, [axis for axis in channels if axis not in many]
    if len(slices) > 1:
        raise InputError(f"has the axes {data.axes} of {data.shape}; save one volume of it")
    order = [*slices, *plane, *channels]
    shape = [lengths[axis] for axis in slices + plane]
    if not options.crop:
        options.window(shape)
    pixels = data.asarray().transpose(*order, *lengths.keys() - order).reshape(*shape, -1)
    if pixels.dtype == bool and page.photometric != _PALETTE:
        pixels = pixels * np.uint8(255)
    if page.photometric == _CMYK and pixels.dtype == np.uint8:
        pixels = ((255 - pixels[..., :3]) * (1 - pixels[..., 3:4] / 255)).round().astype(np.uint8)
    alpha = any(page.extrasamples) or (page.photometric == _RGB and pixels.shape[-1] == 4)
    return upright(Picture(pixels, alpha, _palette(page)), _orientation(page))


def _palette(page: Any) -> Array | None:
    if page.photometric != _PALETTE or page.colormap is None:
        return None
    return page.colormap.T >> (8 if page.colormap.max() > 255 else 0)


def _key(palette: Array | None) -> bytes | None:
    return None if palette is None else palette.tobytes()


def _orientation(page: Any) -> int:
    return int(page.tags.valueof("Orientation", 1))


def upright(picture: Picture, orientation: int) -> Picture:
    """The picture as a viewer shows it, given the orientation tag that TIFF and Exif share."""
    pixels = picture.pixels.swapaxes(-2, -3) if 5 <= orientation <= 8 else picture.pixels
    flips = {2: [-2], 3: [-2, -3], 4: [-3], 6: [-2], 7: [-2, -3], 8: [-3]}.get(orientation, [])
    return picture._replace(pixels=np.flip(pixels, tuple(flips)))


def stacked(slices: list[Picture]) -> Picture:
    """Stack the slices. If their palettes differ, indices mean nothing, so colours are kept."""
    if len({_key(layer.palette) for layer in slices}) > 1:
        slices = [s if s.palette is None else Picture(colours_of(s)) for s in slices]
    if len({layer.pixels.shape for layer in slices}) > 1:
        raise InputError("its slices differ in size or in their kind of colour; make them alike")
    if len(slices) == 1:
        return slices[0]
    return slices[0]._replace(pixels=np.stack([layer.pixels for layer in slices]))


def _spacing(file: Any, page: Any) -> list[float]:
    """The spacing along z, y and x. Slices with no given distance are as far apart as columns."""
    ratios = (page.tags.valueof(f"{name}Resolution", (1, 1)) for name in "YX")
    y, x = (units / pixels if pixels and units else 1.0 for pixels, units in ratios)
    if file.is_ome:
        found = dict(re.findall(r'PhysicalSize(\w+)="([^"]*)"', file.ome_metadata))
        if "X" in found:
            unit = {n: _METRES.get(found.get(f"{n}Unit", "").lower(), 1e-6) * 1e6 for n in "XYZ"}
            given = {name: float(found[name]) * unit[name] for name in "XYZ" if name in found}
            return [given.get(name, given["X"]) for name in "ZYX"]
    metadata = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    # ImageJ leaves out a spacing of one unit.
    z = metadata.get("spacing", 1.0 if file.is_imagej and "unit" in metadata else x)
    if not isinstance(z, int | float):
        z = x
    if "zunit" in metadata:
        z *= _METRES.get(metadata["zunit"], 1e-6) / _METRES.get(metadata.get("unit"), 1e-6)
    return [abs(z), y, x]
