"""A last fit that lowers a tree's worst error in conductivity.

Samples of conduction with large errors are rare, so they hardly count in a mean. Weighing them
highly from the start would steer the tree's growth, at the cost of its other errors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmn.data.samples.dataset import Dataset
from dmn.models.tree.network import Network
from dmn.training.fitting.draft import Draft
from dmn.training.fitting.least_squares import Misfit, minimize
from dmn.validation.elastic import evaluate


class _Tuning(NamedTuple):
    worst_error: float = 0.008
    """The aim on the training samples. On new ones the worst error is up to twice as large."""
    factors: tuple[float, ...] = (4, 16, 64, 256, 1024)
    """The weight of conduction is multiplied by each in turn, until that aim is met."""
    cost_rise: float = 1.3
    """The cost with the original weights may rise by at most this factor."""
    iterations: int = 25


_TUNING = _Tuning()


def closer_in_conduction(
    draft: Draft,
    phases: tuple[str, ...],
    data: Dataset,
    objective: Callable[[float], Misfit],
    slack: float = 0.0,
) -> Draft:
    """`objective` takes a factor on the weight of conduction. `slack` is as in `minimize`."""
    if not data.conduction:
        return draft
    original = objective(1)
    allowed = _TUNING.cost_rise * np.sum(original.residual(draft) ** 2)
    for factor in _TUNING.factors:
        network = Network(data.dim, phases, *draft)
        if evaluate(network, data.conduction).max_error <= _TUNING.worst_error:
            break
        trial = minimize(objective(factor), draft, _TUNING.iterations, 0, 1, slack).draft
        if np.sum(original.residual(trial) ** 2) > allowed:
            break
        draft = trial
    return draft
