"""The fit of a tree's weights and normals to a dataset, by Levenberg-Marquardt."""

from typing import Any, Generic, NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from dmn.base.physics import Array, mechanics
from dmn.data.samples.dataset import Dataset
from dmn.kernels.lanes import WIDTH
from dmn.kernels.packs import pack
from dmn.kernels.point import kernel_dims
from dmn.models.tree.kernels.linear import thin_layer_changes
from dmn.models.tree.kernels.tree import node_shares
from dmn.models.tree.linear import NOTHING, sweep
from dmn.training.fitting.draft import AnyDraft, Draft


class Fit(NamedTuple, Generic[AnyDraft]):
    draft: AnyDraft
    cost: float


class Misfit(Protocol):
    """A sum of squares to minimise; `Objective` explains the methods."""

    dim: int
    phase_count: int

    def residual(self, draft: Any) -> Array: ...

    def linearize(self, draft: Any) -> tuple[Array, Array]: ...

    def try_layers(
        self, draft: Any, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Array, Array]: ...


class Objective:
    """The sum over the samples of ‖D − D_dns‖²/‖D_dns‖², for the compliance D.

    The stiffness cannot tell a void from solid that carries no load, so a porous cell's misfit in
    porosity is one more residual.
    """

    def __init__(self, data: Dataset, phases: tuple[str, ...] | None = None) -> None:
        self.dim, self.phase_count = data.dim, len(data.phases)
        self._phases = pack(data.network_inputs(phases))
        solid = data.solid[[data.phases.index(label) for label in phases or data.phases]]
        self.void = None if solid.all() else int(solid.argmin())
        fractions = None if self.void is None else data.fractions
        self._porosity = None if fractions is None else float(fractions[~data.solid].sum())
        self.samples = len(data)
        self._compliance = pack(np.linalg.inv(data.homogenized))
        m = mechanics(self.dim).size
        self._rows = len(self._phases) * WIDTH * m * (m + 1) // 2

    def residual(self, draft: Draft, derivatives: Array = NOTHING, nodes: Array = NOTHING) -> Array:
        result = np.empty(self._rows)
        sweep(self.dim, draft.linear(), self._phases, self._compliance, result, derivatives, nodes)
        self._drop_padding(result)
        self._drop_padding(derivatives)
        if self._porosity is None:
            return result
        return np.append(result, self.samples**0.5 * (self._pores(draft)[-1] - self._porosity))

    def linearize(self, draft: Draft, nodes: Array = NOTHING) -> tuple[Array, Array]:
        """The residual, and its derivative by each parameter of `Draft.moved` as a row."""
        jacobian = np.empty((draft.leaves * self.dim - self.dim + 1, self._rows))
        residual = self.residual(draft, jacobian, nodes)
        if self._porosity is not None:
            slopes = np.zeros(len(jacobian))
            slopes[: draft.leaves] = (draft.leaf_phase == self.void) - self._pores(draft)[-1]
            jacobian = np.column_stack([jacobian, self.samples**0.5 * slopes])
        jacobian[: draft.leaves] *= draft.weights[:, None]
        return residual, jacobian

    def try_layers(
        self, draft: Draft, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Array, Array]:
        """`linearize`'s results, and the residual's change for each thin layer (node, phase)."""
        physics = mechanics(self.dim)
        nodes = np.empty(4 * draft.leaves * self._compliance.size)
        residual, jacobian = self.linearize(draft, nodes)
        changes = np.empty((len(layers), self._rows))
        thin_layer_changes(
            kernel_dims(physics, WIDTH),
            draft.linear().weight,
            self._phases,
            nodes,
            layers,
            physics.jump_operator(normals),
            fraction,
            changes,
        )
        self._drop_padding(changes)
        if self._porosity is not None:
            node, phase = layers.T
            gained = draft.linear().weight[node] * (phase == self.void) - self._pores(draft)[node]
            changes = np.column_stack([changes, self.samples**0.5 * fraction * gained])
        return residual, jacobian, changes

    def _drop_padding(self, table: Array) -> None:
        """The last pack's unused lanes repeat the last sample, which must count only once."""
        if used := self.samples % WIDTH:
            entries = self._rows // (len(self._phases) * WIDTH)
            table.reshape(-1, len(self._phases), entries, WIDTH)[:, -1, :, used:] = 0

    def _pores(self, draft: Draft) -> Array:
        """The volume of void in each node."""
        return node_shares(draft.children, draft.weights * (draft.leaf_phase == self.void))[0]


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
        normal, gradient = jacobian @ jacobian.T, jacobian @ residual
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
