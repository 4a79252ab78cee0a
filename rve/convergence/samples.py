"""Other samples of a cell's material: other seeds of its generator, or windows of its image."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from rve.cells.cell import Cell
from rve.cells.morphologies import regenerate
from rve.cells.voxels import window

_WINDOWS_PER_SIDE = {2: 3, 3: 2}
_NARROWEST_WINDOW = 8
"""A window is at least this many pixels wide."""


class OtherCells(NamedTuple):
    makers: list[Callable[[], Cell]]
    windows: bool
    """Whether they are windows that tile the cell. Otherwise each is as large as the cell."""


def other_samples(cell: Cell, count: int, seed: int) -> OtherCells:
    """`count` other seeds, or the windows that tile an image; none for any other cell."""
    if cell.generator:
        seeds = np.random.SeedSequence([seed, 1]).generate_state(count).tolist()
        return OtherCells([partial(_generated, cell, other) for other in seeds], False)
    if not cell.grid or cell.composite_voxels:
        return OtherCells([], False)
    shape = np.array(cell.grid.phase.shape)
    wide = shape >= 2 * _NARROWEST_WINDOW
    counts = np.clip(shape // _NARROWEST_WINDOW, 1, _WINDOWS_PER_SIDE[max(int(wide.sum()), 2)])
    if wide.sum() < 2:
        return OtherCells([], True)
    sides = shape // counts
    starts = (sides * index for index in product(*map(range, counts)))
    return OtherCells([partial(window, cell, start, sides) for start in starts], True)


def _generated(cell: Cell, seed: int) -> Cell:
    # The generator has already given its warnings for the cell itself.
    with warnings.catch_warnings(action="ignore"):
        other = regenerate(cell, seed=seed)
    assert other
    return other
