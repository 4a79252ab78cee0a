"""The fit of a tree's weights and normals, by Levenberg-Marquardt."""

from typing import Any, Generic, NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from dmn.base.physics import Array
from dmn.training.fitting.draft import AnyDraft


class Fit(NamedTuple, Generic[AnyDraft]):
    draft: AnyDraft
    cost: float


class Jacobian(Protocol):
    """A row for each parameter. An array serves as it is; another kind also has a method `gram`."""

    def __matmul__(self, columns: Array, /) -> Array: ...


def gram(jacobian: Any) -> Array:
    """The matrix of the normal equations."""
    return jacobian @ jacobian.T if isinstance(jacobian, np.ndarray) else jacobian.gram()


class Misfit(Protocol):
    """A sum of squares to minimise; `Objective` explains the methods."""

    dim: int
    phase_count: int

    def residual(self, draft: Any) -> Array: ...

    def linearize(self, draft: Any) -> tuple[Array, Jacobian]: ...

    def try_layers(
        self, draft: Any, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Jacobian, Array]: ...


def minimize(
    objective: Misfit,
    draft: AnyDraft,
    iterations: int,
    gain: float = 2e-3,
    damping: float = 1e-2,
    slack: float = 0.0,
) -> Fit[AnyDraft]:
    """Stop early when two steps in a row lower the cost by less than the share `gain`, if any.

    A step may raise the cost to the share `slack` above the least so far.
    """
    residual, jacobian = objective.linearize(draft)
    cost, slow = float(residual @ residual), 0
    best = Fit(draft, cost)
    for iteration in range(iterations):
        if iteration:
            residual, jacobian = objective.linearize(draft)
        normal, gradient = gram(jacobian), jacobian @ residual
        for _ in range(12):
            # Damping in proportion to the cost fades as the fit becomes exact.
            damped = normal + (damping * cost + 1e-14 * normal.max()) * np.eye(len(normal))
            step = -dposv(damped, gradient, overwrite_a=True)[1]
            trial = draft.moved(np.clip(step, -2.0, 2.0))
            trial_cost = float(np.sum(objective.residual(trial) ** 2))
            if trial_cost < (1 + slack) * best.cost:
                break
            damping *= 5
        else:
            break
        slow = slow + 1 if gain and trial_cost > (1 - gain) * cost else 0
        draft, cost, damping = trial, trial_cost, damping / (2 if slack else 3)
        best = Fit(draft, cost) if cost < best.cost else best
        if slow == 2:
            break
    return best
