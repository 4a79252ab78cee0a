"""Voxel cells of straight, cylindrical fibres. Lengths are in fibre diameters."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.data.parts.fibre_lengths import equal_shares
from dmn.data.parts.orientation import crowding, orientation_tensor
from rve.cells.cell import Cell
from rve.cells.composite_voxels import CompositeVoxels, Cut, share_within
from rve.cells.directions.fibre_axes import FibreDirections
from rve.cells.morphologies.fibre_packing import Packing, pack_fibres
from rve.cells.voxels import check_voxels, composite_cell, voxel_cell


class _Tuning(NamedTuple):
    shortest_side: float = 20.0
    """A cube's side is at least this long."""
    narrowest_box: float = 12.0
    """A box that is shaped to the orientation is at least this wide."""
    block: float = 2.0
    """Its sides are multiples of about this length, so that cubic voxels of many sizes fill it."""
    margin: float = 3.0
    """A cube is this much longer than a fibre, so that no fibre meets itself."""
    aligned: float = 0.95
    """Above this eigenvalue of the orientation, the cell is as long as the longest fibre."""
    most_crowded: float = 12.0
    """Fibres never fit beyond this crowding, so that no time is spent on trying."""
    fewest_voxels: int = 4
    """A fibre with fewer voxels across is poorly resolved, and gets a warning."""
    fewest_at_degree_0: float = 2.7
    """Degree 0 needs fewer voxels, so from this many on the warning suggests it."""


_TUNING = _Tuning()
_MOST_FIBRES = 2**16 - 1


class _Box(NamedTuple):
    blocks: Array
    """The number of cubic blocks along x, y and z."""
    block: float
    lengths: Array
    """Those of its fibres."""


def short_fibres(
    fraction: float,
    size: float,
    rng: np.random.Generator,
    aspect: Any = 20.0,
    orientation: Any = (1 / 3, 1 / 3, 1 / 3),
    count: int | None = None,
    per_diameter: float | None = None,
    composite_voxels: bool = False,
    refinement: float = 1.0,
) -> Cell:
    """`aspect` is a fibre's length over its diameter, or a list of equally frequent ones.

    The cell is a cube, unless a least `count` of fibres is given. It is then a smaller box, which
    is longest where most fibres point. `per_diameter` sets the voxels across a fibre.
    """
    tensor = orientation_tensor(orientation)
    box = fibre_box(fraction, aspect, tensor, count)
    voxels = 1 / size / box.blocks.max()
    if per_diameter is not None:
        voxels = per_diameter * refinement * (_TUNING.block if count else box.block)
    if (across := round(voxels) / box.block) < 0.95 * _TUNING.fewest_voxels:
        needed = _TUNING.fewest_voxels * box.block * box.blocks.max()
        advice = f"give --voxels {needed:.0f} or more, or --per-diameter {_TUNING.fewest_voxels}"
        if across < 1.5:
            raise InputError(f"a fibre would be only {across:.2g} voxels thick; {advice}")
        plain = across >= _TUNING.fewest_at_degree_0 and not composite_voxels
        advice += ", or solve it with --degree 0" * bool(plain)
        warnings.warn(f"a fibre is only {across:.2g} voxels thick; {advice}", stacklevel=3)
    shape = round(voxels) * box.blocks
    check_voxels(shape.prod(dtype=float))
    packing = packed(box, tensor, rng)
    if composite_voxels:
        cuts, numbers = CompositeVoxels.of_cuts(shape, _cuts(packing, shape), fraction)
        cell = composite_cell(cuts, shape)
    else:
        numbers = _voxelized(packing, shape, fraction)
        cell = voxel_cell(numbers == 0, ("1", "2"), 1 / shape.max())
    vars(cell).update(fibre_directions=FibreDirections(numbers.ravel(), packing.directions))
    return cell


def fibre_box(fraction: float, aspect: Any, orientation: Array, count: int | None = None) -> _Box:
    aspects = np.ravel(aspect).astype(float)
    if not (len(aspects) and 2 <= aspects.mean() <= 100 and aspects.min() > 0):
        raise InputError(f"the fibres' aspect ratio must be from 2 to 100, not {aspects.mean():g}")
    if count is not None and count < 1:
        raise InputError(f"the number of fibres must be at least 1, not {count}")
    volume, blocks = np.pi / 4 * aspects.mean(), np.ones(3, dtype=int)
    # A fibre that cannot tilt would meet its own end, if it were longer than the cell.
    aligned = np.linalg.eigvalsh(orientation)[-1] > _TUNING.aligned
    span = (aspects.max() if aligned else aspects @ aspects / aspects.sum()) + _TUNING.margin
    sides = np.full(3, max(span, _TUNING.shortest_side))
    if count:
        sides = np.maximum(span * np.sqrt(orientation.diagonal()), _TUNING.narrowest_box)
        sides *= max(count * volume / fraction / sides.prod(), 1) ** (1 / 3)
        blocks = np.array([next_fast_len(n) for n in np.ceil(sides / _TUNING.block).astype(int)])
        sides = _TUNING.block * blocks
    if (count := round(fraction * sides.prod() / volume)) > _MOST_FIBRES:
        raise InputError(f"the cell would hold {count:,} fibres, and at most {_MOST_FIBRES:,} can")
    lengths = equal_shares(aspects, np.ones(len(aspects)), count)
    return _Box(blocks, (count * volume / fraction / blocks.prod()) ** (1 / 3), lengths)


def packed(box: _Box, orientation: Array, rng: np.random.Generator) -> Packing:
    sides, aspect = box.block * box.blocks, box.lengths.mean()
    fraction = np.pi / 4 * box.lengths.sum() / sides.prod()
    hopeless = fraction > 0.6 or crowding(fraction, aspect, orientation) > _TUNING.most_crowded
    lengths = rng.permutation(box.lengths)
    if hopeless or not (packing := pack_fibres(lengths, sides, orientation, rng)):
        raise InputError(
            f"fibres of aspect ratio {aspect:.3g} do not fit at a fraction of {fraction:.3g} with "
            "that orientation; take fewer, shorter or more aligned ones"
        )
    return packing


def _voxelized(packing: Packing, shape: Array, fraction: float) -> Array:
    """Each voxel's fibre, counted from 1, or 0 in the matrix, in an image's order.

    The voxels nearest to a fibre's axis belong to it, as many in all as make the fraction.
    """
    distance, nearest = np.full(shape.prod(), np.inf), np.zeros(shape.prod(), np.uint16)
    for number, near in enumerate(_voxels_near(packing, shape), 1):
        inside = near.beyond_end <= 0
        places, radii = near.places[inside], np.linalg.norm(near.radial[inside], axis=1)
        nearest[places[radii < distance[places]]] = number
        np.minimum.at(distance, places, radii)
    fibre = np.zeros(len(nearest), dtype=bool)
    count = round(fraction * len(fibre))
    fibre[np.argpartition(distance, count)[:count]] = True
    return (nearest * fibre).reshape(shape).T[:, ::-1]


def _cuts(packing: Packing, shape: Array) -> Iterator[Cut]:
    # A voxel's tangent plane encloses more than the curved surface does, which this makes up for.
    radius = np.sqrt((shape[0] / packing.sides[0] / 2) ** 2 - 1 / 12)
    for near in _voxels_near(packing, shape):
        radii = np.linalg.norm(near.radial, axis=1).clip(1e-9)
        outward = near.radial / radii[:, None]
        side = share_within(radius - radii, outward)
        end = share_within(-near.beyond_end, near.axial)
        normals = (end * side * (1 - side))[:, None] * outward
        normals += (side * end * (1 - end))[:, None] * near.axial
        yield Cut(near.places, side * end, normals)


class _Near(NamedTuple):
    """The voxels near one fibre. Lengths are in voxels."""

    places: Array
    radial: Array
    """The offsets from the fibre's axis."""
    axial: Array
    """The unit vectors toward the nearer end."""
    beyond_end: Array


def _voxels_near(packing: Packing, shape: Array) -> Iterator[_Near]:
    scale = shape[0] / packing.sides[0]
    reach = 0.6 * scale + 1
    width = int(np.ceil(1.2 * reach))
    stencil = np.indices((2 * width + 1,) * 3).reshape(3, -1).T - width
    fibres = scale * packing.centres, packing.directions, scale * packing.lengths / 2
    for centre, direction, half in zip(*fibres, strict=True):
        axis = centre + np.linspace(-half, half, int(2 * half / reach) + 2)[:, None] * direction
        near = (np.floor(axis).astype(int)[:, None] + stencil).reshape(-1, 3)
        offset = near + 0.5 - centre
        along = offset @ direction
        kept = np.flatnonzero((offset**2).sum(axis=1) - along**2 < reach**2)
        kept = kept[np.unique(near[kept] @ [2**40, 2**20, 1], return_index=True)[1]]
        places, along = np.ravel_multi_index(near[kept].T, shape, mode="wrap"), along[kept, None]
        radial, axial = offset[kept] - along * direction, np.copysign(1, along) * direction
        yield _Near(places, radial, axial, np.abs(along[:, 0]) - half)
