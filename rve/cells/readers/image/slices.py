"""A folder with a picture for each slice, as scanners write it."""

import re
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from dmn.base.errors import InputError, blaming
from rve.cells.readers.image.photos import read_photo
from rve.cells.readers.image.picture import ImageOptions, Picture
from rve.cells.readers.image.tiff import read_tiff, stacked

_READERS = dict.fromkeys((".tif", ".tiff"), read_tiff)
_READERS |= dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), read_photo)


def read_slices(folder: Path, options: ImageOptions) -> Picture:
    files, slices = _series(folder), list[Picture]()
    for file in files:
        with blaming(file.name):
            uncropped = ImageOptions(crop=":,:", channel=options.channel, spacing=options.spacing)
            slices.append(_READERS[file.suffix.lower()](file, uncropped))
            if slices[-1].pixels.ndim != 3:
                raise InputError("is itself a stack; give that file, or a folder of single slices")
        if len(slices) == 1 and not options.crop:
            options.window((len(files), *slices[0].pixels.shape[:2]))
    # Slices are as far apart as columns.
    sides = slices[0].spacing
    return stacked(slices)._replace(spacing=None if sides is None else [sides[-1], *sides])


def _series(folder: Path) -> list[Path]:
    """The pictures whose names differ only in one number, sorted by that number."""
    series: dict[str, list[Path]] = defaultdict(list)
    for file in sorted(folder.iterdir()):
        if file.suffix.lower() in _READERS and not file.name.startswith("."):
            series[re.sub("[0-9]+", "N", file.name.lower())].append(file)
    patterns = [pattern for pattern, files in series.items() if len(files) > 1]
    if len(patterns) != 1:
        found = f"several series ({', '.join(patterns)})" if patterns else "no series of slices"
        raise InputError(
            f"is a folder with {found}; it must hold one, such as slice_1.tif, slice_2.tif, ..."
        )
    files = series.pop(patterns[0])
    if series:
        others = ", ".join(single.name for (single,) in series.values())
        warnings.warn(f"left out {others}, as the slices are {patterns[0]}", stacklevel=2)
    numbers = np.array([[float(n) for n in re.findall("[0-9]+", file.name)] for file in files])
    numbers = numbers.reshape(len(files), -1)
    if np.count_nonzero(varies := np.ptp(numbers, axis=0)) != 1:
        raise InputError("the names of its slices must differ in just one number; rename them")
    order = np.argsort(places := numbers[:, varies.argmax()])
    files, steps = [files[i] for i in order], np.diff(places[order])
    if np.ptp(steps):
        gap = int(np.abs(steps - max(steps.min(), 1)).argmax())
        raise InputError(
            f"a slice is missing or doubled between {files[gap].name} and {files[gap + 1].name}; "
            "restore it, or number the slices anew"
        )
    if steps[0] > 1:
        warnings.warn(
            f"its slices' numbers rise by {steps[0]:g}; if they are not one pixel apart, give "
            "--spacing",
            stacklevel=2,
        )
    return files
