"""The cell operator on an image, with one bilinear or trilinear element a voxel."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from dmn.base.console import Progress
from dmn.base.errors import InputError
from dmn.base.physics import Array, Physics
from dmn.laws.mixture import Mixture
from rve.cells.cell import Cell
from rve.cells.composite_voxels import PLAIN_VOXELS
from rve.cells.meshes.grid import grid_points, slabs
from rve.dns.fft.body import VoxelBody
from rve.dns.fft.medium import Medium
from rve.dns.fft.relaxation import VoxelRelaxation
from rve.dns.operator import Body, Phases, QuadraturePoints, Relaxed

_VOXELS_PER_BATCH = 2**12


class Voxels:
    """A `CellOperator`. Voxels avoid locking in `isochoric` flow or rubber, and if they are
    `centred`, which gives each a single point."""

    def __init__(
        self, cell: Cell, physics: Physics, isochoric: bool, centred: bool, shrunk: float
    ) -> None:
        assert cell.grid
        self.cell, self._grid, self._physics = cell, cell.grid, physics
        self.size = physics.unknowns * cell.element_count
        self.locks = not (physics.finite or isochoric or centred)
        self._medium = Medium(cell, physics, isochoric, centred, shrunk)

    def relax(self, phases: Phases, progress: Progress) -> Relaxed:
        self._check_laminates(phases.voids is not None and bool(phases.voids.any()))
        return VoxelRelaxation(self._medium, phases, progress).solve()

    def body(self, mixture: Mixture) -> Body:
        self._check_laminates(not mixture.solid.all())
        if self._medium.cuts and self._physics.finite:
            raise InputError(f"composite voxels are for small strain; {PLAIN_VOXELS}")
        if self._medium.centred and self._physics.finite:
            raise InputError("degree 0 is for small strain; at finite strain use degree 1")
        return VoxelBody(self._medium, mixture)

    def _check_laminates(self, porous: bool) -> None:
        if self._medium.cuts and porous:
            raise InputError(f"a laminate with a void bears too little load; {PLAIN_VOXELS}")

    def points(self, u: Array, for_laws: bool = False) -> Iterator[QuadraturePoints]:
        (phase, _, order), d, nodes = self._grid, self.cell.dim, self._nodes(u)
        numbers = None if order is None else np.argsort(order)
        matrix = self._medium.strain_matrix.reshape(self._physics.unknowns << d, -1)
        for slab in slabs(phase.shape, _VOXELS_PER_BATCH):
            shape, layers = phase[slab].shape, nodes[slab.start : slab.stop + 1]
            corners = [
                layers[tuple(slice(at, at + n) for at, n in zip(corner, shape, strict=True))]
                for corner in product((0, 1), repeat=d)
            ]
            strain = np.stack(corners, axis=-2).reshape(-1, len(matrix)) @ matrix
            voxels = np.arange(len(strain)) + slab.start * phase[0].size
            yield QuadraturePoints(
                (voxels if numbers is None else numbers[voxels]).repeat(2**d),
                phase[slab].repeat(2**d),
                np.full(len(strain) << d, 1 / (phase.size << d)),
                strain.reshape(-1, self._physics.size),
            )

    def nodal_values(self, u: Array) -> Array:
        cell, values = self.cell, self.to_places(u)
        if self._grid.order is None:
            return values
        indices = self._grid.indices(cell.points - cell.lower)
        return values[np.ravel_multi_index(tuple(indices), np.add(self._grid.phase.shape, 1))]

    @property
    def places(self) -> Array:
        return self.cell.lower + grid_points(self._grid.phase.shape, self._grid.sides)

    def to_places(self, u: Array) -> Array:
        nodes = self._nodes(u).reshape(-1, self._physics.unknowns)
        return (nodes - nodes[0]) * self._medium.displacement_scale

    def from_places(self, values: Array) -> Array:
        shape = self._grid.phase.shape
        nodes = values.reshape(*np.add(shape, 1), -1)[tuple(map(slice, shape))]
        return np.moveaxis(nodes / self._medium.displacement_scale, -1, 1).ravel()

    def element_means(self, field: Array) -> Array:
        """The field is stored in lanes: (groups, points, k, WIDTH)."""
        layout, size = self._medium.layout, field.shape[2]
        by_row = field.mean(axis=1).swapaxes(1, 2).reshape(*layout.kinds.shape, size)
        means = by_row[:, :, : layout.columns].reshape(self.cell.element_count, size)
        return self._grid.to_elements(means)

    def element_strains(self, u: Array) -> Array:
        means, count = np.empty((self.cell.element_count, self._physics.size)), 2**self.cell.dim
        for batch in self.points(u):
            means[batch.element[::count]] = batch.strain.reshape(-1, count, means.shape[1]).mean(1)
        return means

    def _nodes(self, u: Array) -> Array:
        """The unknowns laid out as the image, with the far faces added and the components last."""
        shape = self._grid.phase.shape
        nodes = np.moveaxis(u.reshape(shape[0], -1, *shape[1:]), 1, -1)
        return np.pad(nodes, [(0, 1)] * len(shape) + [(0, 0)], "wrap")
