"""A cell that is an image. It stays an array, and is meshed only when a mesh is asked for."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.composite_voxels import CompositeVoxels
from rve.cells.directions.axes import checked_axes
from rve.cells.meshes.grid import ELEMENT_TYPES, Grid, grid_elements, grid_points, slabs
from rve.cells.meshes.mesh import check_size
from rve.machine import check_memory

_BYTES_PER_VOXEL = 100


class Image(Cell):
    """A full grid is valid by construction, so nothing is checked."""

    grid: Grid

    def __new__(cls, *fields: Any, **named: Any) -> Any:
        """`dataclasses.replace` may change anything, and so gives an ordinary cell."""
        return Cell(*fields, **named) if fields or named else super().__new__(cls)

    def __repr__(self) -> str:
        return f"Image(shape={self.grid.phase.shape}, phases={self.phases})"

    @cached_property
    def points(self) -> Array:  # type: ignore[override]
        return grid_points(self.grid.phase.shape, self.grid.sides)

    @cached_property
    def elements(self) -> Array:  # type: ignore[override]
        check_size(self.element_count)
        return grid_elements(self.grid.phase.shape)

    @cached_property
    def element_phase(self) -> Array:  # type: ignore[override]
        return self.grid.phase.ravel().astype(int)

    @cached_property
    def element_volumes(self) -> Array:
        return np.full(self.element_count, self.grid.sides.prod())

    @property
    def dim(self) -> int:
        return self.grid.phase.ndim

    @property
    def element_count(self) -> int:
        return self.grid.phase.size

    @property
    def node_count(self) -> int:
        return math.prod(count + 1 for count in self.grid.phase.shape)

    @cached_property
    def fractions(self) -> dict[str, float]:
        phase, count = self.grid.phase, len(self.phases)
        counts = [np.bincount(phase[s].ravel(), minlength=count) for s in slabs(phase.shape)]
        return dict(zip(self.phases, (np.sum(counts, axis=0) / phase.size).tolist(), strict=True))

    def centres(self, chosen: Array | slice) -> Array:
        numbers = np.arange(self.element_count)[chosen]
        places = np.array(np.unravel_index(numbers, self.grid.phase.shape)) + 0.5
        places[-2] = self.grid.phase.shape[-2] - places[-2]
        return places[::-1].T * self.grid.sides

    def _arrays(self) -> Iterator[Array]:
        """The same arrays as its mesh would give, a slab at a time."""
        phase, sides, _ = self.grid
        pieces = slabs(phase.shape, 2**17)
        yield from (grid_points(phase.shape, sides, slab) for slab in [*pieces, slice(-1, None)])
        yield from (grid_elements(phase.shape, slab) for slab in pieces)
        yield from (phase[slab] for slab in pieces)


def voxel_axes(cell: Cell) -> Array | None:
    """An image's material axes, if it has some, as a matrix for each entry of its array."""
    assert cell.grid
    if cell.axes is None:
        return None
    return cell.grid.to_voxels(cell.axes).reshape(*cell.grid.phase.shape, cell.dim, cell.dim)


def window(cell: Cell, start: Array, sides: Array) -> Cell:
    """Cut a box from an image, along the axes of its array. It keeps all the phases' labels."""
    assert cell.grid
    box, axes = tuple(map(slice, start, start + sides)), voxel_axes(cell)
    axes = None if axes is None else axes[box]
    return voxel_cell(cell.grid.phase[box], cell.phases, cell.grid.sides[::-1], cell.aliases, axes)


def voxel_cell(
    phase: Array,
    labels: tuple[str, ...],
    side: float | Array,
    aliases: dict[str, str] | None = None,
    axes: Array | None = None,
) -> Cell:
    """One element for each entry of `phase`, which indexes `labels`.

    `side` is a voxel's size, or its sizes along the array's axes. `axes` has a matrix for each
    entry.
    """
    if axes is not None:
        axes = checked_axes(axes.reshape(-1, *axes.shape[-2:]), phase.size, phase.ndim)
    sides = np.broadcast_to(side, phase.ndim)[::-1].astype(float)
    cell = Image.__new__(Image)
    vars(cell).update(
        grid=Grid(np.array(phase, np.min_scalar_type(len(labels) - 1), order="C"), sides),
        lower=0 * sides,
        upper=sides * phase.shape[::-1],
        element_type=ELEMENT_TYPES[phase.ndim],
        phases=labels,
        aliases=aliases or {},
        is_image=True,
        axes=axes,
        contacts={},
    )
    return cell


def check_voxels(count: float) -> None:
    """Refuse to generate an image that will not fit in memory."""
    check_memory(_BYTES_PER_VOXEL * count, f"making {count:,.0f} voxels", "ask for fewer")


def composite_cell(cuts: CompositeVoxels, shape: Array) -> Cell:
    """An image with so many voxels along x, y and z. Its labels have the fractions of `cuts`."""
    count, labels = round(cuts.shares.sum(dtype=float)), np.ones(len(cuts.shares), np.uint8)
    labels[np.argpartition(-cuts.shares, count)[:count]] = 0
    cell = voxel_cell(labels.reshape(shape[::-1]), ("1", "2"), 1 / shape.max())
    vars(cell).update(composite_voxels=cuts)
    return cell
