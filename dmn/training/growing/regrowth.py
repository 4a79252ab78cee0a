"""Exchanging a tree's least useful leaves for new ones, several at a time.

`growth` does this leaf by leaf, which is too slow for all but the elastic misfit.
"""

import numpy as np

from dmn.base.physics import Array
from dmn.training.fitting.draft import AnyDraft, with_layers
from dmn.training.fitting.least_squares import Fit, Misfit, minimize
from dmn.training.growing.growth import THIN, projected_layers, random_normals, weight_covariance
from dmn.training.growing.ties import first_largest

_CANDIDATES_PER_LEAF, _MOST_CANDIDATES = 4, 400
_SHARE_EXCHANGED = 0.15
_RANDOM_FRACTION = 0.12
_ITERATIONS = 5
SLACK = 0.1
"""A yielding leaf puts a kink in the cost, on which a strictly descending search gets stuck."""


def exchange_leaves(
    objective: Misfit, draft: AnyDraft, ranked: bool, rng: np.random.Generator
) -> Fit[AnyDraft]:
    """Add the most promising thin layers or else thicker ones at random, fit, prune, fit again."""
    count = max(round(_SHARE_EXCHANGED * draft.leaves), 1)
    if ranked:
        grown = with_best_layers(objective, draft, count, rng)
    else:
        layers, normals = _random_layers(objective, draft, count, rng)
        grown = with_layers(draft, layers, normals, _RANDOM_FRACTION)
    grown = minimize(objective, grown, _ITERATIONS, gain=0, damping=0.1, slack=SLACK).draft
    pruned = _without_least_useful(objective, grown, count)
    return minimize(objective, pruned, _ITERATIONS, gain=0, damping=0.1, slack=SLACK)


def _random_layers(
    objective: Misfit, draft: AnyDraft, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Rows (node, phase), and normals. A layer on a leaf of its own phase would do nothing."""
    places = np.indices((2 * draft.leaves - 1, objective.phase_count)).reshape(2, -1).T
    own_phase = np.append(draft.leaf_phase, np.full(draft.leaves - 1, -1))
    layers = rng.choice(places[places[:, 1] != own_phase[places[:, 0]]], count)
    return layers, random_normals(count, objective.dim, rng)


def with_best_layers(
    objective: Misfit, draft: AnyDraft, count: int, rng: np.random.Generator
) -> AnyDraft:
    """Choose greedily: each layer is ranked by what it adds to those chosen before."""
    candidates = min(_CANDIDATES_PER_LEAF * draft.leaves, _MOST_CANDIDATES)
    layers, normals = _random_layers(objective, draft, candidates, rng)
    changes, along, descent = projected_layers(objective, draft, layers, normals)
    overlap = changes @ changes.T
    floor = 1e-12 * np.diag(overlap) + 1e-300
    overlap -= along @ along.T
    amounts: dict[int, float] = {}
    for _ in range(count):
        novelty = np.maximum(np.diag(overlap), floor)
        amount = np.clip(descent / novelty, 0, 0.3 / THIN)
        promise = amount * (2 * descent - amount * novelty)
        promise[list(amounts)] = -1
        best = int(first_largest(promise))
        amounts[best], descent = amount[best], descent - amount[best] * overlap[best]
        overlap = overlap - np.outer(overlap[best], overlap[best] / (1.05 * novelty[best]))
    fractions = np.clip(0.25 * THIN * np.array(list(amounts.values())), 1e-4, 0.025)
    return with_layers(draft, layers[list(amounts)], normals[list(amounts)], fractions)


def _without_least_useful(objective: Misfit, draft: AnyDraft, count: int) -> AnyDraft:
    """Remove the leaves whose loss the other parameters can best make up for. No phase is lost."""
    covariance = weight_covariance(objective, draft)
    for _ in range(count):
        spare = np.bincount(draft.leaf_phase)[draft.leaf_phase] > 1
        leaf = int(first_largest(np.where(spare, np.diag(covariance), -np.inf)))
        covariance -= np.outer(covariance[leaf], covariance[leaf] / covariance[leaf, leaf])
        covariance = np.delete(np.delete(covariance, leaf, 0), leaf, 1)
        draft = draft.without_leaf(leaf)
    return draft
