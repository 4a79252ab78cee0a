"""The joint misfit of a tree to linear-elastic data and to one other term, such as curves."""

from typing import NamedTuple, Protocol

import numpy as np

from dmn.base.physics import Array
from dmn.training.fitting.draft import TINY_FRACTION, Draft, with_layers
from dmn.training.fitting.sample_misfit import Objective


class Term(Protocol):
    """Residuals, and their derivatives: a row for each leaf's weight and each normal's angle."""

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
        other, rows = TermMisfit(self._term).linearize(draft)
        return np.append(self._scale * residual, other), np.hstack([self._scale * jacobian, rows])

    def try_layers(
        self, draft: Draft, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Array, Array]:
        """As `Objective.try_layers`. The term is solved once, with a tiny share of every layer."""
        residual, jacobian = self.linearize(draft)
        elastic = self._elastic.try_layers(draft, layers, normals, fraction)[2]
        layered = with_layers(draft, layers, normals, TINY_FRACTION)
        by_weight = self._term.derivatives(layered)[: layered.leaves]
        # A layer takes its volume from its node, whose leaves lose it in proportion.
        lost = list(by_weight[: draft.leaves] * draft.weights[:, None])
        for first, second in draft.children:
            lost.append(lost[first] + lost[second])
        nodes = layers[:, 0]
        gained = draft.linear().weight[nodes, None] * by_weight[draft.leaves :]
        changes = gained - np.array(lost)[nodes]
        return residual, jacobian, np.hstack([self._scale * elastic, fraction * changes])
