"""The mesh error by Richardson's extrapolation, and the sample error from a scatter of curves."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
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

_MESH_ORDER, _IMAGE_ORDER = 1.4, 1.2
"""The power of the element size that the error is taken to go with. Slip bands and the steps of
voxels give 1, and smooth fields 2 or more. From half the size, these are right within a factor of
2 for any power above 0.55."""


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
    """The first has the cell's own elements, but of a large image only a window."""
    limit_of_levels: Curve
    """That differs from the cell's `limit` only if they are of a window."""
    order: float


class SampleError(NamedTuple):
    error: float
    """The root mean square error of a cell of this size, against the mean of all such cells."""
    curves: list[Curve]
    windows: bool


def mesh_error(
    cells: Sequence[Cell], cell: Cell, curve: Curve, solve: Callable[[Cell], Curve | None]
) -> MeshError | None:
    """From the `resolutions` of a cell that has this curve."""
    levels = []
    for own in cells:
        if found := curve if own is cell else solve(own):
            levels.append(Level(own.element_count, size_ratio(cells[0], own), found))
    if len(levels) < 2 or levels[0].refinement != 1:
        return None
    coarse, fine = sorted(levels, key=lambda own: own.refinement)[-2:]
    order = _IMAGE_ORDER if cell.is_image else _MESH_ORDER
    share = 1 / ((fine.refinement / coarse.refinement) ** order - 1)
    extrapolated = mixed([fine.curve, coarse.curve], [1 + share, -share])
    limit = mixed([curve, extrapolated, levels[0].curve], [1, 1, -1])
    return MeshError(distance(limit, curve), limit, levels, extrapolated, order)


def sample_error(
    samples: OtherCells, curve: Curve, solve: Callable[[Cell], Curve | None]
) -> SampleError | None:
    """Of a cell that has this curve. The scatter of windows falls as the root of their volume."""
    others: list[Curve] = []
    for make in samples.makers:
        # A seed whose inclusions do not fit gives no cell.
        with suppress(InputError):
            others += filter(None, [solve(make())])
    curves = others if samples.windows else [curve, *others]
    if len(curves) < 3:
        return None
    mean = mixed(curves, [1 / len(curves)] * len(curves))
    variance = sum(distance(mean, own) ** 2 for own in curves) / (len(curves) - 1)
    volume = len(samples.makers) if samples.windows else 1
    return SampleError(float(variance / volume) ** 0.5, others, samples.windows)


def curve_of(case: Case, method: Method, cell: Cell) -> Curve | None:
    """As far as it goes, with no warning; None if that is nowhere."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return simulate(cell, case, **method._asdict())
    except OutOfMemory:
        return None
    except SolveError as error:
        return error.curve if error.curve is not None and len(error.curve) > 1 else None


def distance(reference: Curve, other: Curve) -> float:
    """The one measure of error, over the steps that both have."""
    rows = min(len(reference), len(other))
    return compare(_first(reference, rows), _first(other, rows)).error


def mixed(curves: Sequence[Curve], weights: Sequence[float]) -> Curve:
    """Their weighted sum, over the steps that all have. The weights add up to one."""
    rows, first = min(map(len, curves)), curves[0]

    def summed(parts: list[Array]) -> Array:
        # What is prescribed stays exactly as it is.
        return parts[0][:rows] + np.tensordot(
            weights, [own[:rows] - parts[0][:rows] for own in parts], 1
        )

    strain, stress = (
        summed([getattr(own, kind) for own in curves]) for kind in ("strain", "stress")
    )
    return Curve(first.notation, strain, stress, first.extras)


def _first(curve: Curve, rows: int) -> Curve:
    """With the step for a time, so that rows are compared one to one."""
    time = {"time": np.arange(float(rows))}
    return Curve(curve.notation, curve.strain[:rows], curve.stress[:rows], time)
