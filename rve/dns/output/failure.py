"""The failure indices along a DNS, which ends where one of them reaches 1."""

from dataclasses import replace

import numpy as np

from dmn.base.physics import Array
from dmn.data.curves.curve import Curve
from dmn.laws.criteria import (
    HISTORY,
    LARGEST_INDEX,
    criteria_of,
    failure_columns,
    flow_variables,
    histories_along,
)
from dmn.laws.mixture import Mixture
from rve.dns.operator import CellLoad, CellOperator, Solution
from rve.dns.output.fields import Snapshot

_TOLERANCE = 1e-4
"""An index this close to 1 counts as 1. Coming closer would take more solves."""


class FailureIndices:
    """The `Limits` of a path, and an observer of its steps."""

    def __init__(self, mesh: CellOperator, mixture: Mixture) -> None:
        self._mesh, self._mixture, self.reached = mesh, mixture, False
        self._history = self._trial = np.zeros((len(mixture.laws), HISTORY))
        self._now = self._then = {"time": 0.0, "temperature": 0.0}
        self._steps: list[Array] = []

    def share_allowed(self, solution: Solution, load: CellLoad) -> float:
        criteria = criteria_of(self._mixture, self._mixture.physics)
        assert criteria
        step = self._means(solution)[None], np.array([load.dt]), np.array([load.temperature])
        self._trial = histories_along(criteria, *step, self._history)[0]
        self._then = {"time": self._now["time"] + load.dt, "temperature": load.temperature}
        before, after = (
            history[:, LARGEST_INDEX].max() for history in (self._history, self._trial)
        )
        return float((1 - before) / (after - before)) if after > 1 + _TOLERANCE else 1.0

    def accept(self) -> None:
        self._history, self._now = self._trial, self._then
        self.reached = bool(self._history[:, LARGEST_INDEX].max() >= 1 - _TOLERANCE)

    def __call__(self, step: int, snapshot: Snapshot) -> None:
        self._steps.append(self._history)

    def added_to(self, curve: Curve) -> Curve:
        """The curve with the indices, and with the time and temperature of a last, shorter step."""
        histories = np.reshape(self._steps, (-1, *self._history.shape))
        extras = {**curve.extras, **failure_columns(self._mixture, histories)}
        if not self.reached:
            return replace(curve, extras=extras)
        for name in self._now.keys() & extras.keys():
            extras[name] = np.append(extras[name][: len(curve) - 1], self._now[name])
        return replace(curve, extras=extras).with_failure_rounded(_TOLERANCE)

    def _means(self, solution: Solution) -> Array:
        """The phases' rows of sums, with weights of 1. Unmeshed holes have a weight of 0."""
        physics, indices = self._mixture.physics, flow_variables(self._mixture)
        pieces = Snapshot(self._mesh, physics, solution).pieces
        flow = np.take_along_axis(np.pad(pieces.state, ((0, 0), (0, 1))), indices[pieces.phase], 1)
        tensors = pieces.strain * physics.scale, pieces.stress * physics.scale
        means = pieces.means_by_phase(np.ones((len(flow), 1)), flow, *tensors)
        return np.pad(means, ((0, len(indices) - len(means)), (0, 0)))
