"""`converge`: both errors of one cell under one case."""

import math
import warnings
from dataclasses import dataclass
from itertools import count as counting
from typing import Any

from dmn.base.console import Progress, no_progress
from dmn.base.errors import InputError
from dmn.base.physics import mechanics
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from rve.cells.cell import Cell
from rve.convergence.estimates import (
    MeshError,
    SampleError,
    curve_of,
    distance,
    mesh_error,
    sample_error,
)
from rve.convergence.resolutions import resolutions, wide_axes
from rve.convergence.samples import other_samples
from rve.dns.nonlinear import Method, simulate

_ELASTIC_STRAIN = 1e-5


@dataclass(frozen=True)
class Convergence:
    """Errors are fractions, as `dmn.compare` measures them, or None if they cannot be estimated."""

    curve: Curve
    """The curve of the cell as it was given."""
    mesh: MeshError | None
    sample: SampleError | None
    dim: int
    """The number of axes along which the cell is more than one element thick."""
    elastic: bool
    """Whether the case had no load, so that each step is a test of one modulus."""

    @property
    def mesh_error(self) -> float | None:
        return self.mesh.error if self.mesh else None

    @property
    def sample_error(self) -> float | None:
        return self.sample.error if self.sample else None

    def needs(self, tolerance: float) -> dict[str, Any]:
        """What would bring each error within the tolerance.

        The mesh needs elements `refinement` times as small. The sample needs either the mean of so
        many `cells`, or one cell whose `side` is so many times as long.
        """
        needs: dict[str, Any] = dict.fromkeys(("refinement", "cells", "side"))
        if self.mesh:
            needs["refinement"] = max(self.mesh.error / tolerance, 1) ** (1 / self.mesh.order)
        if self.sample:
            volume = max(self.sample.error / tolerance, 1) ** 2
            needs |= {"cells": math.ceil(volume), "side": volume ** (1 / self.dim)}
        return needs

    def levels(self) -> list[dict[str, float]]:
        """Each resolution's `elements`, `refinement` and estimated `error`, from coarse to fine."""
        if not self.mesh:
            return []
        limit, levels = self.mesh.limit_of_levels, self.mesh.levels
        return [
            {"elements": elements, "refinement": refinement, "error": distance(limit, curve)}
            for elements, refinement, curve in sorted(levels, key=lambda level: level.refinement)
        ]


def converge(
    cell: Cell,
    case: Case,
    degree: int | None = None,
    *,
    solver: str = "auto",
    dilatation: str = "auto",
    cells: int = 8,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Convergence:
    """Estimate how far the cell's curve is from that of a finer mesh, and of a larger sample.

    The mesh error comes from the same geometry at another resolution. The sample error comes from
    `cells` other generated cells, or windows of an image; 0 leaves it out. A case with no load gets
    a small strain along each component in turn. Other options are as in `simulate`.
    """
    if not 0 <= cells <= 1000 or cells == 1:
        raise InputError(f"the number of other cells must be from 2 to 1,000, or 0, not {cells}")
    case = case.without_failure()
    if elastic := not case.segments:
        case = case.with_load(_elastic_tests(cell.dim, case.finite))
    method = Method(degree, solver, dilatation)
    curve = simulate(cell, case, **method._asdict())
    levels, samples = resolutions(cell, method, True), other_samples(cell, cells, seed)
    samples = samples._replace(makers=samples.makers * bool(cells))
    total, done = 1 + sum(one is not cell for one in levels) + len(samples.makers), counting(1)

    def solve(other: Cell) -> Curve | None:
        progress(next(done), total)
        found = curve_of(case, method, other)
        if found and len(found) < len(curve):
            warnings.warn(
                f"the DNS of another cell ended at step {len(found) - 1} of {len(curve) - 1}, so "
                "its estimate is for the steps up to there",
                stacklevel=4,
            )
        return found

    mesh, sample = mesh_error(levels, cell, curve, solve), sample_error(samples, curve, solve)
    progress(total, total)
    if not mesh:
        cause = "the DNS of a finer one failed" if levels else "a finer one would be too large"
        warnings.warn(
            f"the mesh error is unknown, as {cause}; compare with a coarser mesh of your own",
            stacklevel=2,
        )
    return Convergence(curve, mesh, sample, int(wide_axes(cell).sum()), elastic)


def _elastic_tests(dim: int, finite: bool) -> list[dict[str, float]]:
    """Load segments for each uniaxial stress and, at small strain, each shear."""
    physics = mechanics(dim, finite)
    count = dim if finite else physics.size
    return [
        {name: 0.0 for other, name in enumerate(physics.stress_names[:count]) if other != k}
        | {physics.strain_names[k]: physics.undeformed[k] + _ELASTIC_STRAIN}
        for k in range(count)
    ]
