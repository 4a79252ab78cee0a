"""Fitting a finished coupled network to more curves, simulated or measured."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dmn.base.console import Progress
from dmn.base.physics import mechanics
from dmn.data.examples import Example
from dmn.data.samples.dataset import Dataset
from dmn.models.coupled.network import CoupledNetwork
from dmn.training.coupled.correction import (
    CurveBatch,
    CurveTerm,
    averaged,
    corrections,
    curve_term,
    drawn,
    elastic_term,
)

STEPS = 12


class _Tuning(NamedTuple):
    curves_per_step: int = 32
    samples_per_step: int = 4
    elastic_weight: float = 0.2
    """An elastic sample's residuals have this weight, against 1 for a curve's."""
    damping: float = 0.3
    """The damping is relative, as `CurveBatch.damping` says."""


_TUNING = _Tuning()


def recalibrated(
    network: CoupledNetwork,
    examples: tuple[Sequence[Example], Sequence[Example]],
    data: Dataset | None,
    steps: int,
    rng: np.random.Generator,
    pool: Executor,
    progress: Progress,
) -> CoupledNetwork:
    """`examples` are those to fit, and those that pick the best step, which may be the start."""
    parts, done = [replace(network, finite=None), *filter(None, [network.finite])], 0
    for index, part in enumerate(parts):
        fitted, stopping = (
            [curve_term(ex, part) for ex in group if len(parts) == 1 or ex.case.finite == index]
            for group in examples
        )
        if not (fitted and part.modes):
            continue
        samples = []
        if data is not None and not index:
            pairs = zip(data.network_inputs(part.phases), data.homogenized, strict=True)
            samples = [elastic_term(part, *pair, _TUNING.elastic_weight) for pair in pairs]
        physics = mechanics(part.dim, any(term.misfit.physics.finite for term in fitted))
        least = _cost(part, stopping or fitted, pool)
        kinds = (fitted, _TUNING.curves_per_step), (samples, _TUNING.samples_per_step)
        batches = [CurveBatch(drawn(kinds, rng), _TUNING.damping) for _ in range(steps)]
        for trial in corrections(part, physics, batches, pool):
            if (cost := _cost(trial, stopping or fitted, pool)) < least:
                least, parts[index] = cost, averaged([trial])
            progress(done := done + 1, steps * len(parts))
    progress(1, 1)
    return replace(parts[0], finite=parts[1] if parts[1:] else None)


def _cost(network: CoupledNetwork, terms: list[CurveTerm], pool: Executor) -> float:
    residuals = pool.map(lambda term: term.misfit.residual(term.misfit.solve(network)), terms)
    return float(sum(residual @ residual for residual in residuals))
