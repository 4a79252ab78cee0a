"""An image laid out for the kernels, and the linear systems on it."""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.kernels.lanes import WIDTH
from dmn.kernels.point import kernel_dims
from rve.cells.cell import Cell
from rve.dns.fft.element import elastic_tables, strain_matrix, strain_scale
from rve.dns.fft.green import Green
from rve.dns.fft.integrands import VoxelLayout
from rve.dns.fft.sweep import sweep
from rve.dns.intrinsics import aligned
from rve.dns.locking import HOURGLASS, SHRUNK
from rve.dns.operator import SMALL, inverse_within
from rve.machine import check_memory, threads

_BYTES_PER_THREAD = 1.5e6


class Medium:
    def __init__(
        self,
        cell: Cell,
        physics: Physics,
        isochoric: bool,
        centred: bool = False,
        shrunk: float = SHRUNK,
    ) -> None:
        """If `centred`, a voxel has one point."""
        assert cell.grid
        self.centred, self.cuts = centred, cell.composite_voxels
        self.grid, self.physics, self.voxels = cell.grid, physics, cell.element_count
        self.length, m = physics.unknowns * self.voxels + physics.size, physics.size
        """The length of a vector of unknowns."""
        self.small = physics.unknowns * self.voxels <= SMALL
        phase, longest = self.grid.phase, self.grid.sides.max()
        sides = self.grid.sides / longest * [1, -1, 1][: cell.dim]
        self.displacement_scale = longest * 2 ** (cell.dim - 1) / sides[: physics.unknowns]
        layers, columns = phase.shape[0], phase.shape[-1]
        kinds = aligned((layers, phase[0].size // columns, -(-columns // WIDTH) * WIDTH), np.int32)
        kinds[..., columns:] = 0
        numbers, self.phases, self.rotations = _kinds(cell, physics)
        """The phase and Q of each kind, from kind 1 on. Without material axes there is no Q."""
        np.add(numbers.reshape(*kinds.shape[:2], -1), 1, out=kinds[..., :columns], dtype=np.int32)
        scale = strain_scale(physics, sides)
        correction = np.full(m, 1 - shrunk) if physics.finite else physics.identity / cell.dim
        shape = np.array([scale, 1 / scale, (isochoric or centred) * correction])
        corners = (0,) * 2**cell.dim
        triangle = (0,) * (m * (m + 1) // 2)
        sizes = corners, (0,) if centred else corners, triangle, triangle
        self.layout = VoxelLayout(kernel_dims(physics, WIDTH), *sizes, kinds, columns, shape)

    def with_whole_tangents(self) -> Self:
        other = copy(self)
        other.layout = self.layout._replace(entries=(0,) * self.physics.size**2)
        return other

    def reserve(self, vectors: float, per_voxel: float = 0, per_kind: float = 0) -> None:
        """Refuse a solve that will not fit: so many vectors of doubles, plus these bytes."""
        needed = _BYTES_PER_THREAD * threads() + 8 * vectors * self.length
        needed += per_voxel * self.layout.kinds.size
        # The preconditioner's tables take this much for each row, and its lines for each side.
        needed += per_kind * len(self.phases) + 80 * self.layout.kinds[..., 0].size
        needed += 5000 * threads() * max(self.grid.phase.shape)
        sides = " × ".join(map(str, self.grid.phase.shape))
        check_memory(needed, f"solving {sides} voxels", "use --coarsen, --crop or fewer --jobs")

    @cached_property
    def strain_matrix(self) -> Array:
        """A voxel's B. If `centred`, its points lie near the centre, for the hourglass energy."""
        matrix = strain_matrix(self.physics, self.layout.shape)
        centre = matrix.mean(axis=2, keepdims=True)
        return centre + HOURGLASS**0.5 * (matrix - centre) if self.centred else matrix

    def elastic_tables(self, stiffness: Array) -> Array:
        """The tables of `ElasticIntegrand`, from each kind's stiffness."""
        tables = elastic_tables(self.physics, stiffness, self.layout.shape)
        tables[:, 1] *= HOURGLASS if self.centred else 1
        return with_padding_row(tables)

    def hourglass(self, stiffness: Array) -> Array:
        """The tables of the hourglass energy alone, from each phase's stiffness.

        Composite voxels all take the matrix's, since a fibre's would stiffen its thin layers.
        """
        stiffness = stiffness[[1, 1]] if self.cuts else stiffness
        tables = self.elastic_tables(self.in_cell_axes(stiffness))
        tables[:, 0] = 0
        return tables

    def in_lanes(self, rows: Array, dtype: type = float) -> Array:
        """A field (groups, k, WIDTH) for the kernels, from a row of k values for each voxel."""
        layers, count, width = self.layout.kinds.shape
        field = aligned((layers * count, width // WIDTH, rows.shape[1], WIDTH), dtype)
        by_row = rows.reshape(layers * count, -1, rows.shape[1])
        padded = np.pad(by_row, ((0, 0), (0, width - self.layout.columns), (0, 0)))
        field[:] = padded.reshape(layers * count, -1, WIDTH, rows.shape[1]).swapaxes(2, 3)
        return field.reshape(-1, *field.shape[2:])

    @cached_property
    def green(self) -> Green:
        return Green(self.layout, self.strain_matrix)

    def in_cell_axes(self, matrices: Array) -> Array:
        """Each kind's matrix in the cell's axes, from each phase's in its material axes."""
        by_kind, Q = matrices[self.phases], self.rotations
        return by_kind if Q is None else Q @ by_kind @ Q.swapaxes(1, 2)


class VoxelSystem:
    """The `LinearSystem` of the voxels' summed stiffness. Only the `free` mean strains move."""

    precision = np.float32

    def __init__(self, medium: Medium, integrand: Any, reference: Array, free: Array) -> None:
        self._layout, self._integrand = medium.layout, integrand
        self._green = medium.green.of(reference)
        self._free, self._mean = free, slice(-len(free), None)
        self._compliance = inverse_within(medium.voxels * reference, free)

    def product(self, direction: Array, result: Array) -> float:
        work = sweep(self._layout, self._integrand, direction, result).work
        result[self._mean] = self._free @ result[self._mean]
        return work

    def precondition(self, residual: Array, result: Array) -> float:
        nodes, stress = slice(self._mean.start), residual[self._mean]
        result[self._mean] = strain = self._compliance @ stress
        return self._green(residual[nodes], result[nodes]) + float(stress @ strain)


def with_padding_row(table: Array) -> Array:
    """Prepend a row of zeros to a table of the kinds, for the padding beyond a row's end."""
    return np.ascontiguousarray(np.concatenate([np.zeros_like(table[:1]), table]))


def _kinds(cell: Cell, physics: Physics) -> tuple[Array, Array, Array | None]:
    """Each voxel's kind, and each kind's phase and Q."""
    assert cell.grid
    if cell.axes is None:
        return cell.grid.phase, np.arange(len(cell.phases)), None
    if cell.composite_voxels:
        # Only the fibres have axes, and they reach into voxels that are mostly matrix.
        assert cell.fibre_directions
        numbers, axes = cell.fibre_directions.numbers, cell.fibre_directions.frames
        return numbers, (np.arange(len(axes)) == 0).astype(int), physics.rotation(axes)
    axes = cell.grid.to_voxels(cell.axes)
    keys = np.column_stack([cell.grid.phase.ravel(), axes.reshape(len(axes), -1)])
    as_bytes = keys.view(f"V{keys[0].nbytes}").ravel()
    _, first, numbers = np.unique(as_bytes, return_index=True, return_inverse=True)
    return numbers, keys[first, 0].astype(int), physics.rotation(axes[first])
