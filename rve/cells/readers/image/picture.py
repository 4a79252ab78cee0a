"""What an image file holds, and the user's choices of how to read it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.composite_voxels import CompositeVoxels
from rve.cells.directions.fibre_axes import FibreDirections
from rve.machine import check_memory

_BYTES_PER_VOXEL = 100
"""This is less than any solver needs, and more than reading does."""


class Picture(NamedTuple):
    """Every array starts with the axes ([slices,] rows, columns)."""

    pixels: Array
    """The last axis holds the channels, of which a grey image has one."""
    has_alpha: bool = False
    """Whether the last channel is the opacity."""
    palette: Array | None = None
    """(colours, 3)"""
    spacing: Sequence[float] | None = None
    axes: Array | None = None
    """(..., 3, 3) material axes, or in 2D (..., 2, 2)."""
    labelled: bool = False
    """Whether the values are known to be labels, rather than grey levels."""
    lossy: bool = False
    generator: str = ""
    """The `generator_record` of a generated cell."""
    fibres: FibreDirections | None = None
    cuts: CompositeVoxels | None = None


@dataclass(frozen=True)
class ImageOptions:
    """The keywords of `load_cell` that are for images."""

    shape: str | Sequence[int] | None = None
    dtype: str = "uint8"
    coarsen: int = 1
    threshold: float | None = None
    crop: str | None = None
    spacing: str | Sequence[float] | None = None
    channel: int | None = None

    @property
    def given(self) -> bool:
        return replace(self, dtype="uint8") != ImageOptions()

    def window(self, shape: Sequence[int]) -> tuple[slice, ...]:
        """The part of the image to read. If it is too large, it is refused before it is decoded."""
        ranges = self.crop.split(",") if self.crop else [":"] * len(shape)
        ends = [re.fullmatch(r"\s*([0-9]{0,9})\s*:\s*([0-9]{0,9})\s*", text) for text in ranges]
        sides = " × ".join(map(str, shape))
        if len(ends) != len(shape) or not all(ends):
            raise InputError(f"--crop needs a range such as 0:100 for each of the sides {sides}")
        pairs = zip(ends, shape, strict=True)
        window = [slice(int(end[1] or 0), int(end[2] or n)) for end, n in pairs if end]
        if not all(part.start < part.stop <= n for part, n in zip(window, shape, strict=True)):
            raise InputError(f"--crop {self.crop} is empty, or reaches beyond the sides {sides}")
        if self.coarsen < 1:
            raise InputError(f"--coarsen must be 1 or more, not {self.coarsen}")
        count = math.prod(part.stop - part.start for part in window) // self.coarsen ** len(shape)
        advice = f"use --coarsen or --crop on its {sides} pixels"
        check_memory(count * _BYTES_PER_VOXEL, f"a cell of {count:,} elements", advice)
        return tuple(window)

    def sides(self, picture: Picture) -> Array:
        """The size of one pixel, along the array's axes."""
        given, count = self.spacing, picture.pixels.ndim - 1
        if given is None:
            given = [1.0] * count if picture.spacing is None else picture.spacing
        try:
            sides = np.array(given.split(",") if isinstance(given, str) else given, dtype=float)
        except ValueError:
            sides = np.empty(0)
        if sides.shape != (count,) or not ((sides > 1e-30) & (sides < 1e30)).all():
            raise InputError(
                f"the spacing must be {count} positive numbers, not {given}; give --spacing"
            )
        return sides
