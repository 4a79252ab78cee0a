"""A family's misfit: that of its tree in each of many cells, plus a ridge penalty on its slopes."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dmn.base.physics import Array
from dmn.models.family.pattern import Pattern
from dmn.models.tree.linear import perpendicular_directions
from dmn.training.family.draft import FamilyDraft
from dmn.training.fitting.draft import TINY_FRACTION, Draft, with_layers
from dmn.training.fitting.joint import TermMisfit
from dmn.training.fitting.least_squares import Fit
from dmn.training.fitting.sample_misfit import Objective


class CellResults(NamedTuple):
    """Some results of one cell, with the terms, fraction and frame that give the cell's tree."""

    terms: Array
    fraction: float
    frame: Array
    misfit: Objective | TermMisfit
    scale: float


class FamilyMisfit:
    """A `Misfit` of a `FamilyDraft`."""

    def __init__(
        self, results: Sequence[CellResults], phase_count: int, ridges: Array, pool: Executor
    ) -> None:
        """`ridges` weigh each term but the first, relative to the norm of the data's residual."""
        self.dim, self.phase_count = len(results[0].frame), phase_count
        self._results, self._ridges, self._pool, self._scatter = results, ridges, pool, 0.0
        # Curves keep their solution for as long as they are given the same tree.
        self._last: tuple[FamilyDraft, Pattern, list[Draft]] | None = None

    def rescaled(self, draft: FamilyDraft) -> Fit[FamilyDraft]:
        """Scale the ridge penalty by this draft's residual, taken as the cells' scatter."""
        self._scatter = float(np.linalg.norm(self._data_residual(draft)))
        return Fit(draft, self._scatter**2 + float(np.sum(self._penalty(draft) ** 2)))

    def residual(self, draft: FamilyDraft) -> Array:
        return np.append(self._data_residual(draft), self._penalty(draft))

    def linearize(self, draft: FamilyDraft) -> tuple[Array, Array]:
        return self._linearized(draft)[:2]

    def try_layers(
        self, draft: FamilyDraft, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Array, Array]:
        """The changes come from one more solution, with a tiny fraction of every layer."""
        residual, jacobian, kept = self._linearized(draft)
        layered = with_layers(draft, layers, normals, TINY_FRACTION)
        parts = self._per_cell(layered, partial(_linearize_part, layered.directions()))
        changes = np.hstack([rows[draft.leaves : layered.leaves] for _, rows in parts])[:, kept]
        changes = np.pad(changes, ((0, 0), (0, len(residual) - changes.shape[1])))
        return residual, jacobian, fraction / TINY_FRACTION * changes

    def _linearized(self, draft: FamilyDraft) -> tuple[Array, Array, Array]:
        """Also returns a mask of kept residuals. Symmetry fixes most; their norm replaces them."""
        linearized = self._per_cell(draft, partial(_linearize_part, draft.directions()))
        residuals, parts = zip(*linearized, strict=True)
        rows, residual = np.hstack(parts), np.concatenate(residuals)
        kept = np.abs(rows).max(axis=0) > 1e-11 * np.abs(rows).max()
        lengths, fixed = [*map(len, residuals)], np.linalg.norm(residual[~kept])
        terms = np.repeat([cell.terms for cell in self._results], lengths, axis=0)[kept]
        residual = np.hstack([residual[kept], fixed, self._penalty(draft)])
        jacobian = np.zeros((terms.shape[1], len(rows), len(residual)))
        np.multiply(terms.T[:, None].copy(), rows[:, kept].copy(), out=jacobian[..., : len(terms)])
        jacobian = jacobian.reshape(-1, len(residual))
        jacobian[:, len(terms) + 1 :] = self._penalty_slopes(draft)
        return residual, jacobian, kept

    def _data_residual(self, draft: FamilyDraft) -> Array:
        parts = self._per_cell(draft, lambda _, cell, tree: cell.scale * cell.misfit.residual(tree))
        return np.hstack(parts)

    def _per_cell(
        self, draft: FamilyDraft, work: Callable[[Pattern, CellResults, Draft], Any]
    ) -> list[Any]:
        if self._last is None or self._last[0] is not draft:
            pattern = draft.pattern()
            self._last = draft, pattern, [Draft(*pattern.tree(*cell[:3])) for cell in self._results]
        _, pattern, trees = self._last
        return list(self._pool.map(partial(work, pattern), self._results, trees))

    def _penalty(self, draft: FamilyDraft) -> Array:
        count = draft.weight_slopes.shape[1]
        normals = draft.normal_slopes.swapaxes(0, 1).reshape(count, draft.constant.normals.size)
        slopes = np.hstack([draft.weight_slopes.T, normals])
        return self._scatter * (self._ridges[:, None] * slopes).ravel()

    def _penalty_slopes(self, draft: FamilyDraft) -> Array:
        tilts = np.einsum("kl,kad->kald", np.eye(draft.leaves - 1), draft.directions())
        one_term = block_diag(np.eye(draft.leaves), tilts.reshape(-1, draft.constant.normals.size))
        by_term = np.eye(1 + len(self._ridges))[:, 1:] * (self._scatter * self._ridges)
        return np.kron(by_term, one_term)


def _linearize_part(
    directions: Array, pattern: Pattern, cell: CellResults, tree: Draft
) -> tuple[Array, Array]:
    """The residual, and its derivatives by the mirrored part's parameters of the first term."""
    residual, rows = cell.misfit.linearize(tree)
    weights, normals = pattern.part(cell.terms, cell.fraction)
    images, laminates = len(pattern.signs), len(normals)
    by_weight = rows[: tree.leaves].reshape(images, len(weights), -1).sum(axis=0)
    # The filler's fraction is fixed, so what a leaf gains, the others of its group lose.
    for group in (pattern.filling, ~pattern.filling):
        by_weight[group] -= np.outer(weights[group] / weights[group].sum(), by_weight[group].sum(0))
    axes = perpendicular_directions(tree.normals[: images * laminates]).reshape(
        images, *directions.shape
    )
    wanted = (directions * pattern.signs[:, None, None]) @ cell.frame.T
    shares = wanted @ axes.swapaxes(2, 3) / np.linalg.norm(normals, axis=1)[:, None, None]
    by_tangent = rows[tree.leaves :][: axes[..., 0].size].reshape(*axes.shape[:3], -1)
    by_angle = (shares @ by_tangent).sum(axis=0).reshape(-1, len(residual))
    return cell.scale * residual, cell.scale * np.vstack([by_weight, by_angle])
