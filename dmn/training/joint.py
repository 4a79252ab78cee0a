"""The misfit of a tree to nonlinear curves and to linear-elastic data together."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from dmn.kernels.path import Trace
from dmn.network import Network
from dmn.notation import Array
from dmn.training.least_squares import Objective
from dmn.training.path_misfit import PathMisfit
from dmn.training.tree import Draft

_TRACE_OF_A_LAYER = 1e-5


class JointObjective:
    """The mean over the curves, plus `elastic_weight` times the mean over the elastic samples."""

    def __init__(
        self,
        elastic: Objective,
        elastic_weight: float,
        curves: Sequence[PathMisfit],
        phases: tuple[str, ...],
        pool: Executor,
    ) -> None:
        self.dim, self.phase_count = elastic.dim, elastic.phase_count
        self._elastic, self._curves, self._phases, self._pool = elastic, curves, phases, pool
        self._elastic_scale = (elastic_weight / elastic.samples) ** 0.5
        self._curve_scale = len(curves) ** -0.5
        self._last: tuple[Draft, Network, list[tuple[Trace, int]]] | None = None

    def residual(self, draft: Draft) -> Array:
        return np.concatenate(
            [self._elastic_scale * self._elastic.residual(draft), self._curve_residual(draft)]
        )

    def _curve_residual(self, draft: Draft) -> Array:
        solved = zip(self._curves, self._solve(draft)[1], strict=True)
        return self._curve_scale * np.concatenate([curve.residual(*own) for curve, own in solved])

    def linearize(self, draft: Draft) -> tuple[Array, Array]:
        residual, jacobian = self._elastic.linearize(draft)
        by_curves = self._curve_derivatives(draft)
        by_curves[: draft.leaves] *= draft.weights[:, None]
        return (
            np.concatenate([self._elastic_scale * residual, self._curve_residual(draft)]),
            np.hstack([self._elastic_scale * jacobian, by_curves]),
        )

    def try_layers(
        self, draft: Draft, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Array, Array]:
        """As `Objective.try_layers`. A trace of every layer is added, and the paths solved once."""
        residual, jacobian = self.linearize(draft)
        elastic = self._elastic.try_layers(draft, layers, normals, fraction)[2]
        crowded = draft.with_layers(layers, normals, _TRACE_OF_A_LAYER)
        by_weight = self._curve_derivatives(crowded)[: crowded.leaves]
        # A layer takes its volume from its node, whose leaves lose it in proportion.
        weights, lost = (
            draft.linear().weight,
            list(by_weight[: draft.leaves] * draft.weights[:, None]),
        )
        for first, second in draft.children:
            lost.append(lost[first] + lost[second])
        changes = (
            weights[layers[:, 0], None] * by_weight[draft.leaves :] - np.array(lost)[layers[:, 0]]
        )
        return residual, jacobian, np.hstack([self._elastic_scale * elastic, fraction * changes])

    def _curve_derivatives(self, draft: Draft) -> Array:
        network, solutions = self._solve(draft)
        parts = self._pool.map(
            lambda curve, own: curve.derivatives(network, *own), self._curves, solutions
        )
        return self._curve_scale * np.hstack(list(parts))

    def _solve(self, draft: Draft) -> tuple[Network, list[tuple[Trace, int]]]:
        """The last solution is kept, as an accepted step is linearised next."""
        if self._last is None or self._last[0] is not draft:
            network = Network(self.dim, self._phases, *draft)
            solutions = self._pool.map(lambda curve: curve.solve(network), self._curves)
            self._last = draft, network, list(solutions)
        return self._last[1:]
