"""The mesh error by Richardson's extrapolation, and the sample error from a scatter of curves."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError, OutOfMemory, SolveError
from dmn.base.physics import Array
from dmn.data.cases.case import Case
from dmn.data.comparing.comparison import compare
from dmn.data.curves.curve import Curve
from rve.cells.cell import Cell
from rve.convergence.resolutions import size_ratio
from rve.convergence.samples import OtherCells
from rve.dns.nonlinear import Method, simulate

_ORDERS = {"mesh": 1.4, "image": 1.2}
"""The assumed order of convergence in the element size. Slip bands and the steps of voxels give 1,
and smooth fields 2 or more. With elements of half the size, the estimated error is right within a
factor of 2 for any true order above 0.55."""


class Level(NamedTuple):
    elements: int
    refinement: float
    """How many times smaller its elements are than the cell's."""
    curve: Curve


class MeshError(NamedTuple):
    error: float
    limit: Curve
    """What the cell's curve is expected to converge to."""
    levels: list[Level]
    """The first level is the cell itself or, for a large image, a window of it."""
    limit_of_levels: Curve
    """The levels' limit. It differs from `limit` only if the levels are of a window."""
    order: float


class SampleError(NamedTuple):
    error: float
    """The root mean square error of a cell of this size, against the mean of all such cells."""
    curves: list[Curve]
    windows: bool


def mesh_error(
    cells: Sequence[Cell], cell: Cell, curve: Curve, solve: Callable[[Cell], Curve | None]
) -> MeshError | None:
    """Extrapolate from `cells`, the `resolutions` of the cell whose curve is given."""
    levels = []
    for other in cells:
        if found := curve if other is cell else solve(other):
            levels.append(Level(other.element_count, size_ratio(cells[0], other), found))
    if len(levels) < 2 or levels[0].refinement != 1:
        return None
    coarse, fine = sorted(levels, key=lambda level: level.refinement)[-2:]
    share = richardson_share(cell, fine.refinement / coarse.refinement)
    extrapolated = weighted_sum([fine.curve, coarse.curve], [1 + share, -share])
    limit = weighted_sum([curve, extrapolated, levels[0].curve], [1, 1, -1])
    return MeshError(distance(limit, curve), limit, levels, extrapolated, _order(cell))


def richardson_share(cell: Cell, ratio: float) -> float:
    """The finer result's error over its difference from one with `ratio` times larger elements."""
    return float(1 / (ratio ** _order(cell) - 1))


def _order(cell: Cell) -> float:
    return _ORDERS["image" if cell.is_image else "mesh"]


def sample_error(
    samples: OtherCells, curve: Curve, solve: Callable[[Cell], Curve | None]
) -> SampleError | None:
    """`curve` is the cell's. The scatter of windows falls as the square root of their volume."""
    others: list[Curve] = []
    for make in samples.makers:
        # A seed whose inclusions do not fit gives no cell.
        with suppress(InputError):
            others += filter(None, [solve(make())])
    curves = others if samples.windows else [curve, *others]
    if len(curves) < 3:
        return None
    mean = weighted_sum(curves, [1 / len(curves)] * len(curves))
    variance = sum(distance(mean, one) ** 2 for one in curves) / (len(curves) - 1)
    volume = len(samples.makers) if samples.windows else 1
    return SampleError(float(variance / volume) ** 0.5, others, samples.windows)


def curve_of(case: Case, method: Method, cell: Cell) -> Curve | None:
    return as_far_as_it_converges(partial(simulate, cell, case, **method._asdict()))


def as_far_as_it_converges(solve: Callable[[], Curve]) -> Curve | None:
    """The DNS's curve, without warnings; None if no step converges."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return solve()
    except OutOfMemory:
        return None
    except SolveError as error:
        return error.curve if error.curve is not None and len(error.curve) > 1 else None


def distance(reference: Curve, other: Curve) -> float:
    """The error as `compare` measures it, over the steps that both curves have."""
    rows = min(len(reference), len(other))
    return compare(_first(reference, rows), _first(other, rows)).error


def weighted_sum(curves: Sequence[Curve], weights: Sequence[float]) -> Curve:
    """The curves' weighted sum, over the steps that all have. The weights add up to one."""
    rows, first = min(map(len, curves)), curves[0]

    def summed(parts: list[Array]) -> Array:
        # Summing differences keeps the prescribed components exact.
        differences = [part[:rows] - parts[0][:rows] for part in parts]
        return parts[0][:rows] + np.tensordot(weights, differences, 1)

    strain = summed([curve.strain for curve in curves])
    stress = summed([curve.stress for curve in curves])
    return Curve(first.notation, strain, stress, first.extras)


def _first(curve: Curve, rows: int) -> Curve:
    """The first rows, with the step's number as the time, so that rows are compared one to one."""
    time = {"time": np.arange(float(rows))}
    return Curve(curve.notation, curve.strain[:rows], curve.stress[:rows], time)
