"""Results for voxels of no size, by Richardson's extrapolation from a cell and a coarser copy."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array
from dmn.data.curves.curve import Curve
from rve.cells.cell import Cell
from rve.cells.morphologies import regenerate
from rve.convergence.estimates import richardson_share, weighted_sum
from rve.convergence.resolutions import size_ratio


class TwoGrids(NamedTuple):
    cell: Cell
    coarse: Cell | None
    """None if results are taken from the cell as they are."""

    @classmethod
    def of(cls, cell: Cell, coarsening: float | None) -> "TwoGrids":
        """The coarse copy's voxels are about `coarsening` times as large."""
        if coarsening is None:
            return cls(cell, None)
        # The copy is meant to be too coarse for use on its own.
        with warnings.catch_warnings(action="ignore"):
            coarse = regenerate(cell, refinement=1 / coarsening)
        if not (coarse and cell.is_image and size_ratio(coarse, cell) > 1.1):
            raise InputError("extrapolation needs a generated image, and a coarser copy of it")
        return cls(cell, coarse)

    def matrices(self, solve: Callable[[Cell], Array]) -> Array:
        fine = solve(self.cell)
        return fine + self._share * (fine - solve(self.coarse)) if self.coarse else fine

    def curve(self, solve: Callable[[Cell], Curve]) -> Curve:
        """If a step fails, the SolveError holds the result for the steps that both cells have."""
        if self.coarse is None:
            return solve(self.cell)
        curves, failure = [], None
        for cell in (self.cell, self.coarse):
            try:
                curves.append(solve(cell))
            except SolveError as error:
                if error.curve is None:
                    raise
                curves.append(error.curve)
                failure = error
        limit = weighted_sum(curves, [1 + self._share, -self._share])
        if failure:
            raise type(failure)(str(failure), limit)
        return limit

    @property
    def _share(self) -> float:
        assert self.coarse
        return richardson_share(self.cell, size_ratio(self.coarse, self.cell))
