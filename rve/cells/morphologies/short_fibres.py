"""Voxel cells of equal, straight, cylindrical fibres."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.data.parts.orientation import orientation_tensor
from rve.cells.cell import Cell
from rve.cells.directions.fibre_axes import FibreDirections
from rve.cells.morphologies.fibre_packing import Packing, pack_fibres
from rve.cells.voxels import voxel_cell


class _Tuning(NamedTuple):
    shortest_side: float = 20.0
    """The cell's side is at least this many fibre diameters."""
    margin: float = 3.0
    """The cell is this many diameters longer than a fibre, so that no fibre meets itself."""
    fewest_voxels: int = 4
    """A fibre with fewer voxels across is poorly resolved, and gets a warning."""
    fewest_at_degree_0: float = 2.7
    """Degree 0 needs fewer voxels, so from this many on the warning suggests it."""


_TUNING = _Tuning()


def short_fibres(
    fraction: float,
    size: float,
    rng: np.random.Generator,
    aspect: float = 20.0,
    orientation: Any = (1 / 3, 1 / 3, 1 / 3),
) -> Cell:
    """`aspect` is a fibre's length over its diameter."""
    if not 2 <= aspect <= 100:
        raise InputError(f"the fibres' aspect ratio must be from 2 to 100, not {aspect}")
    voxels, side = round(1 / size), _side(aspect)
    if (across := voxels / side) < _TUNING.fewest_voxels:
        advice = f"give --voxels {np.ceil(_TUNING.fewest_voxels * side):.0f} or more"
        if across < 1.5:
            raise InputError(f"a fibre would be only {across:.2g} voxels thick; {advice}")
        advice += ", or solve it with --degree 0" * (across >= _TUNING.fewest_at_degree_0)
        warnings.warn(f"a fibre is only {across:.2g} voxels thick; {advice}", stacklevel=3)
    packing = packed(fraction, aspect, orientation_tensor(orientation), rng)
    numbers = _voxelized(packing, voxels, fraction)
    cell = voxel_cell(numbers == 0, ("1", "2"), 1 / voxels)
    vars(cell).update(fibre_directions=FibreDirections(numbers.ravel(), packing.directions))
    return cell


def _side(aspect: float) -> float:
    return max(aspect + _TUNING.margin, _TUNING.shortest_side)


def packed(fraction: float, aspect: float, orientation: Array, rng: np.random.Generator) -> Packing:
    volume = np.pi / 4 * aspect
    count = round(fraction * _side(aspect) ** 3 / volume)
    side = (count * volume / fraction) ** (1 / 3)
    if fraction > 0.6 or not (packing := pack_fibres(count, aspect, side, orientation, rng)):
        raise InputError(
            f"fibres of aspect ratio {aspect:g} do not fit at a fraction of {fraction:g} with that "
            "orientation; take fewer, shorter or more aligned ones"
        )
    return packing


def _voxelized(packing: Packing, voxels: int, fraction: float) -> Array:
    """Each voxel's fibre, counted from 1, or 0 in the matrix, in an image's order.

    The voxels nearest to a fibre's axis belong to it, as many in all as make the fraction.
    """
    scale = voxels / packing.side
    half, reach = scale * packing.length / 2, int(np.ceil(0.6 * scale + 1))
    stencil = np.indices((2 * reach + 1,) * 3).reshape(3, -1).T - reach
    distance, nearest = np.full(voxels**3, np.inf), np.zeros(voxels**3, np.uint16)
    fibres = zip(scale * packing.centres, packing.directions, strict=True)
    for number, (centre, direction) in enumerate(fibres, 1):
        axis = centre + np.linspace(-half, half, int(2 * half) + 2)[:, None] * direction
        near = (np.floor(axis).astype(int)[:, None] + stencil).reshape(-1, 3)
        offset = near + 0.5 - centre
        along = offset @ direction
        inside = np.abs(along) <= half
        places = np.ravel_multi_index(tuple(near[inside].T), (voxels,) * 3, mode="wrap")
        squares = (np.sum(offset**2, axis=1) - along**2)[inside]
        nearest[places[squares < distance[places]]] = number
        np.minimum.at(distance, places, squares)
    fibre = np.zeros(voxels**3, dtype=bool)
    count = round(fraction * len(fibre))
    fibre[np.argpartition(distance, count)[:count]] = True
    return (nearest * fibre).reshape((voxels,) * 3).T[:, ::-1]
