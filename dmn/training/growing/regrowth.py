"""Exchanging a tree's least useful leaves for new ones, several at a time.

`growth` does this leaf by leaf, which is too slow for all but the elastic misfit.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.training.fitting.draft import AnyDraft, with_layers
from dmn.training.fitting.least_squares import Fit, Misfit, minimize
from dmn.training.growing.growth import (
    THIN_LAYER,
    projected_layers,
    random_normals,
    weight_covariance,
)
from dmn.training.growing.ties import first_largest

SLACK = 0.1
"""A yielding leaf puts a kink in the cost, on which a strictly descending search gets stuck."""


class _Tuning(NamedTuple):
    candidates_per_leaf: int = 4
    most_candidates: int = 400
    share_exchanged: float = 0.15
    random_fraction: float = 0.12
    """A layer that is added at random takes this share of its node's volume."""
    iterations: int = 5


_TUNING = _Tuning()


def exchange_leaves(
    objective: Misfit, draft: AnyDraft, ranked: bool, rng: np.random.Generator
) -> Fit[AnyDraft]:
    """Add the most promising thin layers or else thicker ones at random, fit, prune, fit again."""
    count = max(round(_TUNING.share_exchanged * draft.leaves), 1)
    if ranked:
        grown = with_best_layers(objective, draft, count, rng)
    else:
        layers, normals = _random_layers(objective, draft, count, rng)
        grown = with_layers(draft, layers, normals, _TUNING.random_fraction)
    grown = minimize(objective, grown, _TUNING.iterations, gain=0, damping=0.1, slack=SLACK).draft
    pruned = _without_least_useful(objective, grown, count)
    return minimize(objective, pruned, _TUNING.iterations, gain=0, damping=0.1, slack=SLACK)


def _random_layers(
    objective: Misfit, draft: AnyDraft, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Draw rows (node, phase) and normals. A layer on a leaf of the same phase would do nothing."""
    places = np.indices((2 * draft.leaves - 1, objective.phase_count)).reshape(2, -1).T
    node_phase = np.append(draft.leaf_phase, np.full(draft.leaves - 1, -1))
    layers = rng.choice(places[places[:, 1] != node_phase[places[:, 0]]], count)
    return layers, random_normals(count, objective.dim, rng)


def with_best_layers(
    objective: Misfit, draft: AnyDraft, count: int, rng: np.random.Generator
) -> AnyDraft:
    """Choose greedily: each layer is ranked by what it adds to those chosen before."""
    candidates = min(_TUNING.candidates_per_leaf * draft.leaves, _TUNING.most_candidates)
    layers, normals = _random_layers(objective, draft, candidates, rng)
    changes, along, descent = projected_layers(objective, draft, layers, normals)
    overlap = changes @ changes.T
    floor = 1e-12 * np.diag(overlap) + 1e-300
    overlap -= along @ along.T
    amounts: dict[int, float] = {}
    for _ in range(count):
        curvature = np.maximum(np.diag(overlap), floor)
        amount = np.clip(descent / curvature, 0, 0.3 / THIN_LAYER)
        gain = amount * (2 * descent - amount * curvature)
        gain[list(amounts)] = -1
        best = int(first_largest(gain))
        amounts[best], descent = amount[best], descent - amount[best] * overlap[best]
        overlap = overlap - np.outer(overlap[best], overlap[best] / (1.05 * curvature[best]))
    fractions = np.clip(0.25 * THIN_LAYER * np.array(list(amounts.values())), 1e-4, 0.025)
    return with_layers(draft, layers[list(amounts)], normals[list(amounts)], fractions)


def _without_least_useful(objective: Misfit, draft: AnyDraft, count: int) -> AnyDraft:
    """Remove the leaves whose loss the other parameters can best make up for. No phase is lost."""
    covariance = weight_covariance(objective, draft)
    for _ in range(count):
        removable = np.bincount(draft.leaf_phase)[draft.leaf_phase] > 1
        leaf = int(first_largest(np.where(removable, np.diag(covariance), -np.inf)))
        covariance -= np.outer(covariance[leaf], covariance[leaf] / covariance[leaf, leaf])
        covariance = np.delete(np.delete(covariance, leaf, 0), leaf, 1)
        draft = draft.without_leaf(leaf)
    return draft
