"""The default trainer: grow the tree one leaf at a time, where a thin layer helps most."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular

from dmn.base.physics import Array
from dmn.training.fitting.draft import Draft, Editable, single_leaf
from dmn.training.fitting.least_squares import Fit, Misfit, Objective, minimize
from dmn.training.growing.ties import best_fit, first_largest, largest_first

THIN = 0.002
_NORMALS_PER_NODE = 6
_SEEDLINGS, _SEEDLING_LEAVES = 8, 8
_TRIALS, _TRIAL_ITERATIONS, _ITERATIONS = 4, 5, 25
_EXACT = 1e-18
"""A cost at which the fit is down to round-off, so that more leaves cannot help."""


def grow(objective: Objective, leaves: int, rng: np.random.Generator) -> Iterator[Draft]:
    """Yield the tree at each size; the last one is the result."""
    pure = [
        minimize(objective, single_leaf(phase, objective.dim), 0)
        for phase in range(objective.phase_count)
    ]
    fit = best_fit(pure)
    if leaves > 1 and fit.cost > _EXACT:
        # The first few laminates decide which valley the fit ends in, so several are tried.
        seedlings = [
            list(
                _grow_from(
                    objective, _first_laminate(objective, leaves, rng), leaves, rng, small=True
                )
            )
            for _ in range(_SEEDLINGS)
        ]
        *younger, fit = seedlings[first_largest(-np.array([own[-1].cost for own in seedlings]))]
        yield from (stage.draft for stage in younger)
        for stage in _grow_from(objective, fit, leaves, rng):
            if stage is not fit:
                yield fit.draft
            fit = stage
    yield minimize(objective, fit.draft, 200, gain=2e-4).draft


def _first_laminate(objective: Objective, leaves: int, rng: np.random.Generator) -> Fit:
    if objective.void is not None and leaves > 3 * objective.dim:
        return minimize(objective, _enclosed_pore(objective, objective.void, rng), _ITERATIONS)
    first, second = np.resize(rng.permutation(objective.phase_count), 2).tolist()
    normal = random_normals(1, objective.dim, rng)[0]
    draft = single_leaf(first, objective.dim).with_layer(0, second, normal, 0.5)
    return minimize(objective, draft, _ITERATIONS)


def _enclosed_pore(objective: Objective, void: int, rng: np.random.Generator) -> Draft:
    """A laminate with a void carries no load, so solid layers first enclose it from all sides."""
    draft = single_leaf(void, objective.dim)
    solids = np.delete(np.arange(objective.phase_count), void)
    for normal in random_normals(3 * objective.dim, objective.dim, rng):
        draft = draft.with_layer(2 * draft.leaves - 2, int(rng.choice(solids)), normal, 0.15)
    return draft


def _grow_from(
    objective: Objective, fit: Fit, leaves: int, rng: np.random.Generator, small: bool = False
) -> Iterator[Fit]:
    yield fit
    while fit.draft.leaves < (min(leaves, _SEEDLING_LEAVES) if small else leaves):
        if fit.cost <= _EXACT:
            return
        fit = _add_leaf(objective, fit.draft, rng)
        if fit.draft.leaves > 3:
            regrown = _add_leaf(objective, _drop_leaf(objective, fit.draft), rng)
            fit = best_fit([fit, regrown])
        yield fit


def _add_leaf(objective: Objective, draft: Draft, rng: np.random.Generator) -> Fit:
    """Rank thin layers by the drop in cost that they promise once the rest has adapted."""
    places = np.indices((2 * draft.leaves - 1, objective.phase_count)).reshape(2, -1).T
    layers = np.ascontiguousarray(np.repeat(places, _NORMALS_PER_NODE, axis=0))
    normals = random_normals(len(layers), objective.dim, rng)
    changes, along, descent = projected_layers(objective, draft, layers, normals)
    size = np.einsum("ij,ij->i", changes, changes)
    novelty = size - np.einsum("ij,ij->i", along, along) + 1e-12 * size + 1e-300
    amount = np.clip(descent / novelty, 0, 0.3 / THIN)
    promise = amount * (2 * descent - amount * novelty)

    best_of_place = np.arange(len(places)) * _NORMALS_PER_NODE
    best_of_place += first_largest(promise.reshape(len(places), -1))
    trials = []
    for index in best_of_place[largest_first(promise[best_of_place], _TRIALS)]:
        fraction = float(np.clip(0.5 * THIN * amount[index], 1e-4, 0.05))
        node, phase = layers[index]
        grown = draft.with_layer(node, phase, normals[index], fraction)
        trials.append(minimize(objective, grown, _TRIAL_ITERATIONS))
    return minimize(objective, best_fit(trials).draft, _ITERATIONS)


def projected_layers(
    objective: Misfit, draft: Editable, layers: Array, normals: Array
) -> tuple[Array, Array, Array]:
    """Each thin layer's change in the residual, the part of that which the parameters could bring
    about too (in an orthonormal basis), and the slope by which the rest lowers the cost."""
    residual, jacobian, changes = objective.try_layers(draft, layers, normals, THIN)
    span = solve_triangular(damped_factor(jacobian, residual), jacobian, lower=True)
    along = changes @ span.T
    return changes, along, along @ (span @ residual) - changes @ residual


def _drop_leaf(objective: Objective, draft: Draft) -> Draft:
    """Remove the leaf whose loss the other parameters can best make up for."""
    freedom = np.diag(weight_covariance(objective, draft))
    trials = [
        minimize(objective, draft.without_leaf(leaf), _TRIAL_ITERATIONS)
        for leaf in largest_first(freedom, 3)
    ]
    return best_fit(trials).draft


def weight_covariance(objective: Misfit, draft: Editable) -> Array:
    """Of the leaves' log weights. The larger one's variance, the less that leaf would be missed."""
    residual, jacobian = objective.linearize(draft)
    inverse = np.linalg.inv(damped_factor(jacobian, residual))[:, : draft.leaves]
    return inverse.T @ inverse


def damped_factor(jacobian: Array, residual: Array) -> Array:
    normal = jacobian @ jacobian.T
    damping = 1e-3 * (residual @ residual) + 1e-12 * normal.max()
    return np.linalg.cholesky(normal + damping * np.eye(len(normal)))


def random_normals(count: int, dim: int, rng: np.random.Generator) -> Array:
    """In 2D, each run of `_NORMALS_PER_NODE` is spread over the half circle."""
    if dim == 2:
        angles = np.pi * (np.arange(count) + rng.uniform(0, _NORMALS_PER_NODE) + rng.random(count))
        angles /= _NORMALS_PER_NODE
        return np.column_stack([np.cos(angles), np.sin(angles)])
    normals = rng.normal(size=(count, dim))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)
