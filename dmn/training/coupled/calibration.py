"""Fitting a finished coupled network to more curves, simulated or measured."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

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
_CURVES_A_STEP, _SAMPLES_A_STEP, _ELASTIC_WEIGHT, _DAMPING = 32, 4, 0.2, 0.3


def recalibrated(
    network: CoupledNetwork,
    examples: tuple[Sequence[Example], Sequence[Example]],
    data: Dataset | None,
    steps: int,
    rng: np.random.Generator,
    pool: Executor,
    progress: Progress,
) -> CoupledNetwork:
    """`examples` are those to fit, and those that choose the step to keep: perhaps the start."""
    parts, done = [replace(network, finite=None), *filter(None, [network.finite])], 0
    for index, part in enumerate(parts):
        fitted, stopping = (
            [curve_term(own, part) for own in kind if len(parts) == 1 or own.case.finite == index]
            for kind in examples
        )
        if not (fitted and part.modes):
            continue
        samples = []
        if data is not None and not index:
            pairs = zip(data.network_inputs(part.phases), data.homogenized, strict=True)
            samples = [elastic_term(part, *pair, _ELASTIC_WEIGHT) for pair in pairs]
        physics = mechanics(part.dim, any(own.misfit.physics.finite for own in fitted))
        least = _cost(part, stopping or fitted, pool)
        kinds = (fitted, _CURVES_A_STEP), (samples, _SAMPLES_A_STEP)
        batches = [CurveBatch(drawn(kinds, rng), _DAMPING) for _ in range(steps)]
        for trial in corrections(part, physics, batches, pool):
            if (cost := _cost(trial, stopping or fitted, pool)) < least:
                least, parts[index] = cost, averaged([trial])
            progress(done := done + 1, steps * len(parts))
    progress(1, 1)
    return replace(parts[0], finite=parts[1] if parts[1:] else None)


def _cost(network: CoupledNetwork, terms: list[CurveTerm], pool: Executor) -> float:
    residuals = pool.map(lambda own: own.misfit.residual(own.misfit.solve(network)), terms)
    return float(sum(own @ own for own in residuals))
