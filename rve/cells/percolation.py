"""Whether a porous cell's solid carries load from each face to the opposite one."""

import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.faces.periodicity import contact
from rve.cells.meshes.topology import facet_numbers, regions

_LEAST_JOINED = 0.9
"""A pair of faces whose `joined` is below this cuts the solid."""


class _FacePair(NamedTuple):
    """The two faces that are normal to one axis."""

    pairs: Array
    """(n, 2): the regions of the solid that meet across the faces."""
    joined: float
    """The share of solid that meets solid, in an image divided by that of the worst inner plane."""


def warn_of_broken_solid(cell: Cell, solid: Array, quantity: str = "stiffness") -> None:
    """`solid` is true for each of the cell's labels that is not a pore."""
    if solid.all():
        return
    solid = solid[: len(cell.phases)]
    faces = _faces_of_image(cell, solid) if cell.grid else _faces_of_mesh(cell, solid)
    cut = [axis for axis, face in enumerate(faces) if face.joined < _LEAST_JOINED]
    if cut:
        warnings.warn(
            f"the solid does not join across the faces along {_axis_names(cut)}: the cell is not "
            "periodic, and so is too soft. Cut a whole period, or give --mirror",
            stacklevel=3,
        )
    if short := sorted(set(range(cell.dim)) - _spanned_axes(faces) - set(cut)):
        warnings.warn(
            f"the solid does not span the cell along {_axis_names(short)}, so it has next to no "
            f"{quantity} there. If that is the air around a specimen, leave it out with --crop; or "
            "else check the threshold, and which phase is the void",
            stacklevel=3,
        )


def _axis_names(axes: list[int]) -> str:
    *others, last = ("xyz"[axis] for axis in axes)
    return f"{', '.join(others)} and {last}" if others else last


def _faces_of_image(cell: Cell, solid: Array) -> list[_FacePair]:
    from scipy import ndimage

    assert cell.grid
    region, faces = ndimage.label(mask := solid[cell.grid.phase])[0], []
    for index in reversed(range(cell.dim)):
        layers = np.moveaxis(mask, index, 0)
        low, high = np.take(region, [0, -1], index).swapaxes(0, index)
        across, *within = (_continuity(layers[i - 1], layers[i]) for i in range(len(layers)))
        pairs = np.stack([low, high], axis=-1)[(low > 0) & (high > 0)]
        # If the solid is cut at an inner layer, joining the faces would not help.
        least = min(within, default=1.0)
        faces.append(_FacePair(np.unique(pairs, axis=0), across / least if least else 1.0))
    return faces


def _continuity(first: Array, second: Array) -> float:
    least = min(np.count_nonzero(first), np.count_nonzero(second))
    return np.count_nonzero(first & second) / least if least else 1.0


def _faces_of_mesh(cell: Cell, solid: Array) -> list[_FacePair]:
    mask, faces = solid[cell.element_phase], []
    region = regions(facet_numbers(cell.facets()), mask[:, None])
    for axis in range(cell.dim):
        low, high = cell.contacts.get(axis) or contact(cell, axis)
        owners = np.broadcast_to(low.face.owners[:, None], low.opposite.shape)
        others = high.face.owners[low.opposite]
        meets = (low.opposite >= 0) & mask[owners] & mask[others]
        least = min(side.weights[mask[side.face.owners]].sum() for side in (low, high))
        pairs = np.unique(np.column_stack([region[owners[meets]], region[others[meets]]]), axis=0)
        faces.append(_FacePair(pairs, low.weights[meets].sum() / least if least else 1.0))
    return faces


def _spanned_axes(faces: list[_FacePair]) -> set[int]:
    """The axes along which some region of the solid connects to its periodic image."""
    neighbours, steps = defaultdict(list), np.eye(len(faces), dtype=int)
    for face, step in zip(faces, steps, strict=True):
        for low, high in face.pairs.tolist():
            neighbours[high].append((low, step))
            neighbours[low].append((high, -step))
    periods: dict[int, Array] = {}
    spanned: set[int] = set()
    for start in neighbours:
        waiting = [] if start in periods else [start]
        periods.setdefault(start, 0 * steps[0])
        while waiting:
            for other, step in neighbours[region := waiting.pop()]:
                if other not in periods:
                    periods[other] = periods[region] + step
                    waiting.append(other)
                spanned.update(np.flatnonzero(periods[region] + step - periods[other]).tolist())
    return spanned
