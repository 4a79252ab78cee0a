"""The default trainer: grow the tree one leaf at a time, where a thin layer helps most."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from dmn.base.physics import Array
from dmn.training.fitting.draft import Draft, Editable, single_leaf
from dmn.training.fitting.least_squares import Fit, Jacobian, Misfit, gram, minimize
from dmn.training.fitting.sample_misfit import Objective
from dmn.training.growing.ties import best_fit, first_largest, largest_first

THIN_LAYER = 0.002


class _Tuning(NamedTuple):
    normals_per_node: int = 6
    starts: int = 8
    """The first few laminates decide which local minimum the fit ends in, so several are tried."""
    start_leaves: int = 8
    """Each start is grown to this size before the best is chosen."""
    trial_layers: int = 4
    """The ranking of new layers is only a linear estimate, so the best few are fitted briefly."""
    trial_iterations: int = 5
    iterations: int = 25
    exact_cost: float = 1e-18
    """At this cost the fit is down to round-off, so more leaves cannot help."""


_TUNING = _Tuning()


def grow(objective: Objective, leaves: int, rng: np.random.Generator) -> Iterator[Draft]:
    """Yield the tree at each size; the last one is the result."""
    pure = [
        minimize(objective, single_leaf(phase, objective.dim), 0)
        for phase in range(objective.phase_count)
    ]
    fit = best_fit(pure)
    if leaves > 1 and fit.cost > _TUNING.exact_cost:
        size = min(leaves, _TUNING.start_leaves)
        laminates = (_first_laminate(objective, leaves, rng) for _ in range(_TUNING.starts))
        starts = [list(_grow_from(objective, first, size, rng)) for first in laminates]
        *smaller, fit = starts[first_largest(-np.array([stages[-1].cost for stages in starts]))]
        yield from (stage.draft for stage in smaller)
        for stage in _grow_from(objective, fit, leaves, rng):
            if stage is not fit:
                yield fit.draft
            fit = stage
    yield minimize(objective, fit.draft, 200, gain=2e-4).draft


def _first_laminate(objective: Objective, leaves: int, rng: np.random.Generator) -> Fit:
    if objective.void is not None and leaves > 3 * objective.dim:
        draft = _enclosed_pore(objective, objective.void, rng)
    else:
        first, second = np.resize(rng.permutation(objective.phase_count), 2).tolist()
        normal = random_normals(1, objective.dim, rng)[0]
        draft = single_leaf(first, objective.dim).with_layer(0, second, normal, 0.5)
    return minimize(objective, draft, _TUNING.iterations)


def _enclosed_pore(objective: Objective, void: int, rng: np.random.Generator) -> Draft:
    """A laminate with a void carries no load, so solid layers first enclose it from all sides."""
    draft = single_leaf(void, objective.dim)
    solids = np.delete(np.arange(objective.phase_count), void)
    for normal in random_normals(3 * objective.dim, objective.dim, rng):
        draft = draft.with_layer(2 * draft.leaves - 2, int(rng.choice(solids)), normal, 0.15)
    return draft


def _grow_from(
    objective: Objective, fit: Fit, leaves: int, rng: np.random.Generator
) -> Iterator[Fit]:
    yield fit
    while fit.draft.leaves < leaves and fit.cost > _TUNING.exact_cost:
        fit = _add_leaf(objective, fit.draft, rng)
        if fit.draft.leaves > 3:
            regrown = _add_leaf(objective, _drop_leaf(objective, fit.draft), rng)
            fit = best_fit([fit, regrown])
        yield fit


def _add_leaf(objective: Objective, draft: Draft, rng: np.random.Generator) -> Fit:
    """Rank thin layers by their predicted drop in cost once the other parameters have adapted."""
    places = np.indices((2 * draft.leaves - 1, objective.phase_count)).reshape(2, -1).T
    layers = np.repeat(places, _TUNING.normals_per_node, axis=0)
    normals = random_normals(len(layers), objective.dim, rng)
    changes, along, descent = projected_layers(objective, draft, layers, normals)
    size = np.einsum("ij,ij->i", changes, changes)
    curvature = size - np.einsum("ij,ij->i", along, along) + 1e-12 * size + 1e-300
    amount = np.clip(descent / curvature, 0, 0.3 / THIN_LAYER)
    gain = amount * (2 * descent - amount * curvature)

    best_of_place = np.arange(len(places)) * _TUNING.normals_per_node
    best_of_place += first_largest(gain.reshape(len(places), -1))
    trials = []
    for index in best_of_place[largest_first(gain[best_of_place], _TUNING.trial_layers)]:
        fraction = float(np.clip(0.5 * THIN_LAYER * amount[index], 1e-4, 0.05))
        node, phase = layers[index]
        grown = draft.with_layer(node, phase, normals[index], fraction)
        trials.append(minimize(objective, grown, _TUNING.trial_iterations))
    return minimize(objective, best_fit(trials).draft, _TUNING.iterations)


def projected_layers(
    objective: Misfit, draft: Editable, layers: Array, normals: Array
) -> tuple[Array, Array, Array]:
    """Returns each thin layer's change in the residual, its projection on the Jacobian's span (in
    an orthonormal basis), and the slope at which the remainder lowers the cost."""
    residual, jacobian, changes = objective.try_layers(draft, layers, normals, THIN_LAYER)
    factor = damped_factor(jacobian, residual)
    along, fitted = (
        solve_triangular(factor, jacobian @ x, lower=True).T for x in (changes.T, residual)
    )
    return changes, along, along @ fitted - changes @ residual


def _drop_leaf(objective: Objective, draft: Draft) -> Draft:
    """Remove the leaf whose loss the other parameters can best make up for."""
    variance = np.diag(weight_covariance(objective, draft))
    trials = [
        minimize(objective, draft.without_leaf(leaf), _TUNING.trial_iterations)
        for leaf in largest_first(variance, 3)
    ]
    return best_fit(trials).draft


def weight_covariance(objective: Misfit, draft: Editable) -> Array:
    """The covariance of the log weights. A leaf with a large variance is missed least."""
    residual, jacobian = objective.linearize(draft)
    factor = damped_factor(jacobian, residual)
    inverse = solve_triangular(factor, np.eye(len(factor), draft.leaves), lower=True)
    return inverse.T @ inverse


def damped_factor(jacobian: Jacobian, residual: Array) -> Array:
    normal = gram(jacobian)
    damping = 1e-3 * (residual @ residual) + 1e-12 * normal.max()
    return np.linalg.cholesky(normal + damping * np.eye(len(normal)))


def random_normals(count: int, dim: int, rng: np.random.Generator) -> Array:
    """In 2D, the successive normals of one node are spread over the half circle."""
    if dim == 2:
        steps = np.arange(count) + rng.uniform(0, _TUNING.normals_per_node) + rng.random(count)
        angles = np.pi * steps / _TUNING.normals_per_node
        return np.column_stack([np.cos(angles), np.sin(angles)])
    normals = rng.normal(size=(count, dim))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
