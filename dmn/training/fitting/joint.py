"""The misfit of a tree to linear-elastic data and to something else together."""

from typing import NamedTuple, Protocol

import numpy as np

from dmn.base.physics import Array
from dmn.training.fitting.draft import TRACE_OF_A_LAYER, Draft
from dmn.training.fitting.least_squares import Objective


class Term(Protocol):
    """Residuals, and their derivatives: a row for each leaf's weight and each turn of a normal."""

    def residual(self, draft: Draft) -> Array: ...

    def derivatives(self, draft: Draft) -> Array: ...


class TermMisfit(NamedTuple):
    """A term, with its derivatives by the parameters of `Draft.moved`."""

    term: Term

    def residual(self, draft: Draft) -> Array:
        return self.term.residual(draft)

    def linearize(self, draft: Draft) -> tuple[Array, Array]:
        derivatives = self.term.derivatives(draft)
        derivatives[: draft.leaves] *= draft.weights[:, None]
        return self.term.residual(draft), derivatives


class JointObjective:
    """`elastic_weight` times the mean over the elastic samples, plus the term's sum of squares."""

    def __init__(self, elastic: Objective, elastic_weight: float, term: Term) -> None:
        self.dim, self.phase_count = elastic.dim, elastic.phase_count
        self._elastic, self._term = elastic, term
        self._scale = (elastic_weight / elastic.samples) ** 0.5

    def residual(self, draft: Draft) -> Array:
        return np.append(self._scale * self._elastic.residual(draft), self._term.residual(draft))

    def linearize(self, draft: Draft) -> tuple[Array, Array]:
        residual, jacobian = self._elastic.linearize(draft)
        misses, own = TermMisfit(self._term).linearize(draft)
        return np.append(self._scale * residual, misses), np.hstack([self._scale * jacobian, own])

    def try_layers(
        self, draft: Draft, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Array, Array]:
        """As `Objective.try_layers`. The term is solved once, with a trace of every layer."""
        residual, jacobian = self.linearize(draft)
        elastic = self._elastic.try_layers(draft, layers, normals, fraction)[2]
        crowded = draft.with_layers(layers, normals, TRACE_OF_A_LAYER)
        by_weight = self._term.derivatives(crowded)[: crowded.leaves]
        # A layer takes its volume from its node, whose leaves lose it in proportion.
        lost = list(by_weight[: draft.leaves] * draft.weights[:, None])
        for first, second in draft.children:
            lost.append(lost[first] + lost[second])
        nodes = layers[:, 0]
        changes = (
            draft.linear().weight[nodes, None] * by_weight[draft.leaves :] - np.array(lost)[nodes]
        )
        return residual, jacobian, np.hstack([self._scale * elastic, fraction * changes])
