"""A finished fit's uncertainties, and the mixes of constants that its tests do not fix."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np

from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array
from dmn.data.cases.case import Case
from dmn.identification import uncertainty
from dmn.identification.further_tests import further_tests
from dmn.identification.stages import FAR_FROM_FAILURE, Stage, response
from dmn.identification.targets import Target
from dmn.identification.uncertainty import Mix
from dmn.laws.failure import FAILURE_INDEX


def assess(
    stages: Sequence[Stage], targets: Sequence[Target], fitted: Case
) -> tuple[dict[str, tuple[float, float]], list[Mix]]:
    """Each constant's value and uncertainty, and the mixes."""
    found, mixes, of_laws = dict[str, tuple[float, float]](), list[Mix](), np.zeros((0, 0))
    for stage in stages:
        free, u, jacobian = stage.free, stage.minimum.u, stage.jacobian(targets)
        influence = uncertainty.influence(jacobian)
        covariance = influence * _variances(stage, targets) @ influence.T
        if len(of_laws):
            # The laws' uncertainty moves the failure indices, and so the limits.
            moved = influence @ _indices_by_laws(stages[0], fitted, targets)
            covariance += moved @ of_laws @ moved.T
        values, sizes, of_laws = free.values(u), free.sizes(u), covariance
        spreads = np.where(uncertainty.without_effect(jacobian), np.inf, np.diag(covariance) ** 0.5)
        pairs = zip(values.tolist(), (spreads * sizes).tolist(), strict=True)
        found |= dict(zip(free.names, pairs, strict=True))
        resolution = (
            uncertainty.STRENGTH_SCATTER if stage.of_limits else uncertainty.CURVE_RESOLUTION
        )
        further = cache(partial(_further_jacobians, stage, targets, fitted))
        to_shares = sizes / np.where(values, values, sizes)
        for direction in uncertainty.unfixed_directions(jacobian, covariance, resolution):
            test = uncertainty.best_test(direction, jacobian, further, resolution)
            mixes.append(Mix(uncertainty.described(direction, free.names, to_shares), test))
    return found, mixes


def _variances(stage: Stage, targets: Sequence[Target]) -> Array:
    free, u = stage.free, stage.minimum.u
    if stage.of_limits:
        return uncertainty.end_variances(response(free, targets, True)(u), len(u))
    model = free.model(u)
    columns = [x.weight * column for x in targets for column in x.residuals(x.solve(*model))]
    return uncertainty.curve_variances(columns, len(u))


def _indices_by_laws(stage: Stage, fitted: Case, targets: Sequence[Target]) -> Array:
    u = stage.minimum.u
    again = Stage(stage.free.restarted(fitted, u), True, stage.minimum._replace(u=0 * u))
    return again.jacobian(targets)


def _further_jacobians(stage: Stage, given: Sequence[Target], case: Case) -> dict[str, Array]:
    """Those of the standard tests that can be solved, and that the specimen would survive."""
    (network, laws), jacobians = stage.free.model(stage.minimum.u), {}
    for test in further_tests(given, case, len(network.weights) > 1):
        with suppress(InputError, SolveError):
            target = Target(test, case, network.dim)
            target.expect(curve := target.solve(network, laws))
            breaks = FAILURE_INDEX in curve.extras and target.last_index(curve) > FAR_FROM_FAILURE
            if stage.of_limits or not breaks:
                jacobians[test.name] = stage.jacobian([target])
    return jacobians
