"""The quadrature points at which a cell's fields are read: all in the solid, or a sample."""

from functools import cached_property

import numpy as np

from dmn.base.physics import Array, Physics, mechanics
from rve.cells.cell import Cell
from rve.dns.locking import Averaged
from rve.dns.operator import CellOperator, QuadraturePoints
from rve.dns.solvers import operator

_MOST_POINTS = 20_000
_LEAST_IN_A_PHASE = 200
_SMALL_FLUCTUATION = 2.0**-24
"""A fluctuation is scaled by this to linearise a finite strain."""


class QuadratureSample:
    """`solid` marks the phases that carry load, in the order of the cell's labels."""

    def __init__(
        self, cell: Cell, physics: Physics, solid: Array, dns: tuple[int | None, Averaged, str]
    ) -> None:
        """`dns` is the degree, the phases that take their mean dilatation, and the solver."""
        self._cell, self._dns, self.physics = cell, dns, physics
        self.mesh = operator(cell, physics, *dns)
        batches = [points[:3] for points in self.mesh.points(np.zeros(self.mesh.size))]
        element, phase, weights = map(np.concatenate, zip(*batches, strict=True))
        rng, taken, shares = np.random.default_rng(0), np.zeros(len(phase)), solid[phase] * weights
        for index in np.flatnonzero(np.bincount(phase, shares)):
            members = np.flatnonzero(phase == index)
            volumes = weights[members]
            count = max(round(_MOST_POINTS * volumes.sum() / shares.sum()), _LEAST_IN_A_PHASE)
            take_all = solid[phase].sum() <= _MOST_POINTS or count >= len(members)
            taken[members] = volumes if take_all else _sampled(volumes, count, rng)
        self._chosen = np.flatnonzero(taken)
        self._complete = len(self._chosen) == solid[phase].sum()
        self.phase, self.weights = phase[self._chosen].astype(int), taken[self._chosen]
        self.element = element[self._chosen]
        self.rotations = None if cell.axes is None else cell.axes[self.element]

    def strain(self, fluctuation: Array, linear: bool = True) -> Array:
        """The strain (points, m) that the laws receive, for a fluctuation at the mesh's `places`.

        At finite strain it is nonlinear in the fluctuation, unless `linear` asks to linearise it.
        """
        size = _SMALL_FLUCTUATION if linear and self.physics.finite else 1.0
        return self._read(self.mesh, size * fluctuation.astype(float), True) / size

    def gradient(self, fluctuation: Array) -> Array:
        """(points, dim²). At small strain its symmetric part is `strain`, including any B-bar."""
        if self.physics.finite:
            return self._read(self.mesh, fluctuation)
        strain, part = self.strain(fluctuation), self.physics.of_gradient
        full = self._read(self._finite_mesh, fluctuation)
        return full + (strain - full @ part.T) @ part

    @cached_property
    def _finite_mesh(self) -> CellOperator:
        return operator(self._cell, mechanics(self._cell.dim, True), self._dns[0], (), self._dns[2])

    def _read(self, mesh: CellOperator, fluctuation: Array, for_laws: bool = False) -> Array:
        """The strain at the chosen points. A sample is shifted to have each phase's true mean."""
        parts, start, sums = [], 0, np.zeros(())
        for points in mesh.points(mesh.from_places(fluctuation.astype(float)), for_laws):
            first, last = np.searchsorted(self._chosen, [start, start + len(points.phase)])
            parts.append(points.strain[self._chosen[first:last] - start])
            start += len(points.phase)
            sums = sums if self._complete else sums + self._sums(points)
        strain = np.vstack(parts)
        if self._complete:
            return strain
        sample = QuadraturePoints(self._chosen, self.phase, self.weights, strain)
        missing, volumes = sums - self._sums(sample), np.bincount(self.phase, self.weights)
        return strain + missing[self.phase] / volumes[self.phase, None]

    def _sums(self, points: QuadraturePoints) -> Array:
        phases = len(self._cell.phases)
        columns = (points.weights * component for component in points.strain.T)
        return np.column_stack([np.bincount(points.phase, column, phases) for column in columns])


def _sampled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Stratified sampling: new weights, with one point from each of `count` equal volumes."""
    ends = weights.cumsum()
    drawn = np.searchsorted(ends, (np.arange(count) + rng.random(count)) * (ends[-1] / count))
    return np.bincount(np.minimum(drawn, len(ends) - 1), minlength=len(ends)) * (ends[-1] / count)
