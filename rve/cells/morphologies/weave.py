"""Voxel cells of one woven ply. The warp runs along x, the weft along y, and both are phase 1."""

from collections.abc import Callable

import numpy as np

from dmn.base.errors import InputError, unknown_name
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.directions.axes import axes_from
from rve.cells.voxels import voxel_cell

_PATTERNS: dict[str, tuple[int, Callable[[Array, Array], Array]]] = {
    "plain": (2, lambda i, j: (i + j) % 2 == 0),
    "twill": (4, lambda i, j: (i - j) % 4 < 2),
    "satin": (5, lambda i, j: (i - 2 * j) % 5 != 0),
}
"""The yarns in a repeat, and whether warp j lies above weft i. The twill is 2/2."""
_FEWEST_VOXELS = 4
"""From one yarn to the next."""
_FEWEST_LAYERS = 8


def weave(
    fraction: float,
    size: float,
    rng: np.random.Generator,
    pattern: str = "plain",
    aspect: float = 8.0,
) -> Cell:
    """`aspect` is the yarns' spacing over their thickness, and `fraction` their share of the cell.

    A yarn has a lens for its section, and crosses the ply along a cosine. At a fraction of 2/π the
    yarns of a plain weave touch all over, and above that they flatten each other.
    """
    if (pattern := pattern.lower()) not in _PATTERNS:
        raise unknown_name("pattern", pattern, _PATTERNS)
    if not (2 <= aspect <= 100 and 0.3 <= fraction <= 0.9):
        raise InputError("a weave's aspect must be from 2 to 100, and its fraction from 0.3 to 0.9")
    yarns, is_above = _PATTERNS[pattern]
    if (across := round(1 / size / yarns)) < _FEWEST_VOXELS:
        raise InputError(f"a {pattern} weave needs --voxels {_FEWEST_VOXELS * yarns} or more")
    layers = max(2 * round(across / 3), _FEWEST_LAYERS)
    # x and y count the yarns, and z is in halves of their thickness, so that the ply is 4 thick.
    places = (np.arange(across * yarns) + 0.5) / across - 0.5
    z, y, x = np.meshgrid(
        4 * (np.arange(layers) + 0.5) / layers - 2, places[::-1], places, indexing="ij"
    )
    warp, warp_slope = _yarn(x, y, z, lambda i, j: 2.0 * is_above(i, j) - 1)
    weft, weft_slope = _yarn(y, x, z, lambda j, i: 1 - 2.0 * is_above(i, j))
    level, one, zero = np.minimum(warp, weft), np.ones_like(z), np.zeros_like(z)
    in_yarn = _lowest(level, fraction)
    # Where both yarns have the same claim, voxels alternate, so that neither gets more.
    in_warp = np.where(np.isclose(warp, weft), z > 0, warp < weft)[..., None]
    rise = np.where(in_warp[..., 0], warp_slope, weft_slope) / (2 * aspect)
    along = np.where(in_warp, np.stack([one, zero, rise], -1), np.stack([zero, one, rise], -1))
    axes = axes_from(along, np.where(in_warp, [0, 1, 0], [-1, 0, 0]))
    axes[~in_yarn] = np.eye(3)
    sides = np.array([2 / aspect / layers, 1 / across, 1 / across]) / yarns
    return voxel_cell(~in_yarn, ("1", "2"), sides, axes=axes)


def _yarn(
    along: Array, across: Array, z: Array, height: Callable[[Array, Array], Array]
) -> tuple[Array, Array]:
    """The level set of the nearest yarn of one direction, and the slope of its axis.

    `height` is ±1 at each crossing, from the numbers of the crossing yarn and of this one.
    """
    number, (crossing, share) = np.round(across), np.divmod(along, 1)
    start, end = height(crossing, number), height(crossing + 1, number)
    centre = start + (end - start) * (1 - np.cos(np.pi * share)) / 2
    level = np.abs((z - centre + 2) % 4 - 2) - np.cos(np.pi * (across - number))
    return level, (end - start) * np.pi / 2 * np.sin(np.pi * share)


def _lowest(level: Array, share: float) -> Array:
    """About that share of the voxels. Equal levels stay together, which keeps the symmetry."""
    distinct, counts = np.unique(rounded := level.round(9), return_counts=True)
    return rounded <= distinct[np.abs(counts.cumsum() - share * level.size).argmin()]
