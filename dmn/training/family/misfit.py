"""The misfit of a family: that of its tree in each of many cells, and a ridge on its slopes."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag

from dmn.base.physics import Array
from dmn.models.family.pattern import Pattern
from dmn.models.tree.linear import turning_directions
from dmn.training.family.draft import FamilyDraft
from dmn.training.fitting.draft import TRACE_OF_A_LAYER, Draft, with_layers
from dmn.training.fitting.least_squares import Fit


class TreeMisfit(Protocol):
    """As `Objective`."""

    def residual(self, draft: Draft) -> Array: ...

    def linearize(self, draft: Draft) -> tuple[Array, Array]: ...


class CellResults(NamedTuple):
    """Some results of one cell, and the family's tree as they see it."""

    terms: Array
    fraction: float
    frame: Array
    misfit: TreeMisfit
    scale: float


class FamilyMisfit:
    """A `Misfit` of a `FamilyDraft`."""

    def __init__(
        self, views: Sequence[CellResults], phase_count: int, ridges: Array, pool: Executor
    ) -> None:
        """`ridges` are for each term but the first, over the root of the views' cost."""
        self.dim, self.phase_count = len(views[0].frame), phase_count
        self._views, self._ridges, self._pool, self._noise = views, ridges, pool, 0.0
        # Curves keep their solution for as long as they are given the same tree.
        self._last: tuple[FamilyDraft, Pattern, list[Draft]] | None = None

    def settled(self, draft: FamilyDraft) -> Fit[FamilyDraft]:
        """Take what this draft leaves unexplained for the cells' scatter, which sets the ridge."""
        self._noise = float(np.linalg.norm(self._misses(draft)))
        return Fit(draft, self._noise**2 + float(np.sum(self._penalty(draft) ** 2)))

    def residual(self, draft: FamilyDraft) -> Array:
        return np.append(self._misses(draft), self._penalty(draft))

    def linearize(self, draft: FamilyDraft) -> tuple[Array, Array]:
        return self._linearized(draft)[:2]

    def try_layers(
        self, draft: FamilyDraft, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Array, Array]:
        """From one more solution, with a trace of every layer."""
        residual, jacobian, live = self._linearized(draft)
        crowded = with_layers(draft, layers, normals, TRACE_OF_A_LAYER)
        folded = self._each(crowded, partial(_folded, crowded.directions()))
        changes = np.hstack([rows[draft.leaves : crowded.leaves] for _, rows in folded])[:, live]
        changes = np.pad(changes, ((0, 0), (0, len(residual) - changes.shape[1])))
        return residual, jacobian, fraction / TRACE_OF_A_LAYER * changes

    def _linearized(self, draft: FamilyDraft) -> tuple[Array, Array, Array]:
        """And which residuals are kept. Most are fixed by the symmetry, and are summed into one."""
        residuals, parts = zip(
            *self._each(draft, partial(_folded, draft.directions())), strict=True
        )
        rows, residual = np.hstack(parts), np.concatenate(residuals)
        live = np.abs(rows).max(axis=0) > 1e-11 * np.abs(rows).max()
        terms = np.repeat([own.terms for own in self._views], [*map(len, residuals)], axis=0)[live]
        residual = np.hstack(
            [residual[live], np.linalg.norm(residual[~live]), self._penalty(draft)]
        )
        jacobian = np.zeros((terms.shape[1], len(rows), len(residual)))
        np.multiply(terms.T[:, None].copy(), rows[:, live].copy(), out=jacobian[..., : len(terms)])
        jacobian = jacobian.reshape(-1, len(residual))
        jacobian[:, len(terms) + 1 :] = self._penalty_slopes(draft)
        return residual, jacobian, live

    def _misses(self, draft: FamilyDraft) -> Array:
        return np.hstack(
            self._each(draft, lambda _, own, tree: own.scale * own.misfit.residual(tree))
        )

    def _each(
        self, draft: FamilyDraft, work: Callable[[Pattern, CellResults, Draft], Any]
    ) -> list[Any]:
        if self._last is None or self._last[0] is not draft:
            pattern = draft.pattern()
            self._last = draft, pattern, [Draft(*pattern.tree(*own[:3])) for own in self._views]
        _, pattern, trees = self._last
        return list(self._pool.map(partial(work, pattern), self._views, trees))

    def _penalty(self, draft: FamilyDraft) -> Array:
        count = draft.weight_slopes.shape[1]
        normals = draft.normal_slopes.swapaxes(0, 1).reshape(count, draft.constant.normals.size)
        return (
            self._noise
            * (self._ridges[:, None] * np.hstack([draft.weight_slopes.T, normals])).ravel()
        )

    def _penalty_slopes(self, draft: FamilyDraft) -> Array:
        turns = np.einsum("kl,kad->kald", np.eye(draft.leaves - 1), draft.directions())
        one_term = block_diag(np.eye(draft.leaves), turns.reshape(-1, draft.constant.normals.size))
        return np.kron(
            np.eye(1 + len(self._ridges))[:, 1:] * (self._noise * self._ridges), one_term
        )


def _folded(
    directions: Array, pattern: Pattern, view: CellResults, tree: Draft
) -> tuple[Array, Array]:
    """The residual, and its derivatives by the mirrored part's parameters of the first term."""
    residual, rows = view.misfit.linearize(tree)
    weights, normals = pattern.part(view.terms, view.fraction)
    images, laminates = len(pattern.signs), len(normals)
    by_weight = rows[: tree.leaves].reshape(images, len(weights), -1).sum(axis=0)
    # What a leaf gains, the others lose that share the filler's fraction, or the rest, with it.
    for group in (pattern.filling, ~pattern.filling):
        by_weight[group] -= np.outer(weights[group] / weights[group].sum(), by_weight[group].sum(0))
    own = turning_directions(tree.normals[: images * laminates]).reshape(images, *directions.shape)
    wanted = (directions * pattern.signs[:, None, None]) @ view.frame.T
    shares = wanted @ own.swapaxes(2, 3) / np.linalg.norm(normals, axis=1)[:, None, None]
    turns = rows[tree.leaves :][: own[..., 0].size].reshape(*own.shape[:3], -1)
    by_turn = (shares @ turns).sum(axis=0).reshape(-1, len(residual))
    return view.scale * residual, view.scale * np.vstack([by_weight, by_turn])
