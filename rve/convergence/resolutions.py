"""The same geometry at other resolutions."""

import warnings
from contextlib import suppress

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.morphologies import regenerate
from rve.cells.refinement import refined
from rve.cells.voxels import window
from rve.dns.nonlinear import Method
from rve.dns.solvers import chosen_solver

_MOST_UNKNOWNS = {(2, "fem"): 1e6, (3, "fem"): 5e5, (2, "fft"): 8.4e6, (3, "fft"): 6.3e6}
"""The limit for a finer cell, by dimension and solver. Such cells take minutes, and a few GB."""
_THIRD_LEVEL = 0.07
"""The share of those unknowns up to which the finer cell is refined once more."""
_LEAST_RATIO = 1.2
"""The least ratio of two levels' element sizes. Closer levels differ mostly by chance."""


def resolutions(cell: Cell, method: Method, thorough: bool) -> list[Cell]:
    """The cell, or a window of it, and then that geometry with other elements; or nothing.

    A generated geometry is meshed anew, so that its facets or voxels come closer to it. Any other
    is taken as it is, and its elements are split. If `thorough`, a small cell gets a third level.
    """
    solver = chosen_solver(cell, method.degree, method.solver)
    headroom = _MOST_UNKNOWNS[cell.dim, solver] / _unknowns(cell, method.degree)
    if other := _regenerated(cell, headroom):
        levels = [cell, other]
    elif cell.composite_voxels:
        # Split or cut, they would become plain voxels.
        return []
    elif headroom >= 2**cell.dim:
        levels = [cell, refined(cell)]
    elif cell.grid:
        shape = np.array(cell.grid.phase.shape)
        sides = np.ceil(shape * (headroom / 2**cell.dim) ** (1 / np.sum(shape > 1))).astype(int)
        part = window(cell, (shape - sides) // 2, sides)
        return [part, refined(part)]
    else:
        return []
    growth = levels[1].element_count / cell.element_count
    if thorough and 1 < growth**2 <= _THIRD_LEVEL * headroom:
        finest = _generated(cell, size_ratio(*levels) ** 2) if other else refined(levels[1])
        levels += [finest] if finest else []
    return levels


def size_ratio(cell: Cell, other: Cell) -> float:
    """How many times smaller the other's elements are, each in a cell of length one."""
    extents = [(one.upper - one.lower) / (one.upper - one.lower).max() for one in (cell, other)]
    ratio = extents[0].prod() / extents[1].prod() * other.element_count / cell.element_count
    return float(ratio) ** (1 / cell.dim)


def wide_axes(cell: Cell) -> Array:
    """For x, y and z, whether the cell is more than one element thick."""
    if cell.grid:
        return np.array(cell.grid.phase.shape[::-1]) > 1
    depths = np.ptp(cell.points[cell.elements], axis=1).min(axis=0)
    return depths < 0.99 * (cell.upper - cell.lower)


def _unknowns(cell: Cell, degree: int | None) -> int:
    corners = cell.element_count
    if not cell.is_image:
        corners = len(np.unique(cell.elements[:, : cell.element.corners]))
    return cell.dim * corners * max(cell.chosen_degree(degree), 1) ** cell.dim


def _regenerated(cell: Cell, headroom: float) -> Cell | None:
    """The cell generated anew: finer if that fits `headroom` times the elements, else coarser."""
    axes = wide_axes(cell).sum()
    if cell.dim == 2 and not cell.is_image and headroom >= 4:
        # Its generator would split these elements too.
        return None
    # Twice the resolution is too costly for a mesh of solids, and half of it too crude.
    for refinement in (1.5, 1 / 1.5) if axes == 3 and not cell.is_image else (2.0, 1.5, 0.5):
        # A flat mesh is refined by splitting.
        possible = refinement != 1.5 or axes == 3 or cell.is_image
        affordable = refinement**axes <= max(headroom, 1)
        if possible and affordable and (other := _generated(cell, refinement)):
            return other
    return None


def _generated(cell: Cell, refinement: float) -> Cell | None:
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        if other := regenerate(cell, refinement=refinement):
            expected, found = (_fourier_amplitudes(one, min(cell.phases)) for one in (cell, other))
            # Where gmsh fails on one packing, a generator goes on to another.
            same = np.linalg.norm(found - expected) < 0.3 * np.linalg.norm(expected)
            if same and abs(np.log(size_ratio(cell, other))) > np.log(_LEAST_RATIO):
                return other
    return None


def _fourier_amplitudes(cell: Cell, label: str) -> Array:
    """The amplitudes of a phase's longest waves, along the cell's `wide_axes`."""
    extent = cell.upper - cell.lower
    chosen = np.flatnonzero(np.isin(cell.phases, label)[cell.element_phase])
    places = ((cell.centres(chosen) - cell.lower) / extent)[:, wide_axes(cell)]
    shares = cell.element_volumes[chosen] / extent.prod()
    return np.ravel([shares @ np.exp(2j * np.pi * waves * places) for waves in (1, 2, 3)])
