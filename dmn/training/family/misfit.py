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


class FamilyJacobian(NamedTuple):
    """A cell's block is the Kronecker product of its terms and its rows, and is never formed."""

    terms: Array
    """(cells, terms)"""
    rows: list[Array]
    """Each cell's derivatives (parameters of one term, residuals)."""
    penalty: Array
    """The ridge penalty's block is the Kronecker product of these weights (terms, terms − 1)"""
    penalty_rows: Array
    """and these rows."""

    def __matmul__(self, columns: Array) -> Array:
        ends = np.cumsum([rows.shape[1] for rows in self.rows])
        *parts, penalized = np.split(columns.reshape(len(columns), -1), ends)
        by_cell = [rows @ part for rows, part in zip(self.rows, parts, strict=True)]
        by_term = penalized.reshape(
            self.penalty.shape[1], self.penalty_rows.shape[1], parts[0].shape[1]
        )
        product = np.tensordot(self.terms.T, by_cell, 1)
        product += np.tensordot(self.penalty, self.penalty_rows @ by_term, 1)
        return product.reshape(-1, *columns.shape[1:])

    def gram(self) -> Array:
        terms = np.vstack([self.terms, self.penalty.T])
        blocks = [rows @ rows.T for rows in self.rows]
        blocks += [self.penalty_rows @ self.penalty_rows.T] * self.penalty.shape[1]
        summed = np.tensordot(terms[:, :, None] * terms[:, None], blocks, (0, 0))
        return summed.swapaxes(1, 2).reshape(2 * [terms.shape[1] * len(blocks[0])])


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

    def linearize(self, draft: FamilyDraft) -> tuple[Array, FamilyJacobian]:
        linearized = self._per_cell(draft, partial(_linearize_part, draft.directions()))
        residuals, rows = zip(*linearized, strict=True)
        terms = np.array([cell.terms for cell in self._results])
        by_term = np.eye(terms.shape[1])[:, 1:] * (self._scatter * self._ridges)
        one_term = block_diag(np.eye(draft.leaves), *draft.directions())
        jacobian = FamilyJacobian(terms, list(rows), by_term, one_term)
        return np.hstack([*residuals, self._penalty(draft)]), jacobian

    def try_layers(
        self, draft: FamilyDraft, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, FamilyJacobian, Array]:
        """The changes come from one more solution, with a tiny fraction of every layer."""
        residual, jacobian = self.linearize(draft)
        layered = with_layers(draft, layers, normals, TINY_FRACTION)
        parts = self._per_cell(layered, partial(_linearize_part, layered.directions()))
        changes = np.hstack([rows[draft.leaves : layered.leaves] for _, rows in parts])
        changes = np.pad(changes, ((0, 0), (0, len(residual) - changes.shape[1])))
        return residual, jacobian, fraction / TINY_FRACTION * changes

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
        vectors = draft.vectors().swapaxes(0, 1)
        slopes = np.hstack([draft.weight_slopes.T, vectors.reshape(len(vectors), -1)[1:]])
        return self._scatter * (self._ridges[:, None] * slopes).ravel()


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
    wanted = (directions * pattern.signs[:, None, None]) @ cell.frame.T
    tangents = perpendicular_directions(tree.normals[: images * laminates])
    parts = [by_weight, _by_vector(wanted[:, :laminates], tangents, normals, rows[tree.leaves :])]
    if pattern.axes is not None:
        assert tree.rotations is not None
        # A rotation about a vector at right angles to an axis p moves that by the vector × p.
        p = tree.rotations[tree.leaf_phase == pattern.filler, None, :, 0]
        moves, fibres = np.cross(np.eye(3), p), cell.terms @ pattern.axes
        parts.append(_by_vector(wanted[:, laminates:], moves, fibres, rows[-3 * len(p) :]))
    return cell.scale * residual, cell.scale * np.vstack(parts)


def _by_vector(wanted: Array, known: Array, vectors: Array, rows: Array) -> Array:
    """Derivatives by moving the part's `vectors` in the `wanted` directions of each image.

    The first `rows` are those by moving the images' unit vectors in the `known` directions.
    """
    known = known.reshape(*wanted.shape[:2], *known.shape[1:])
    shares = wanted @ known.swapaxes(2, 3) / np.linalg.norm(vectors, axis=1)[:, None, None]
    by_known = rows[: known[..., 0].size].reshape(*known.shape[:3], -1)
    return (shares @ by_known).sum(axis=0).reshape(-1, rows.shape[1])
