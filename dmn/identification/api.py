"""Fitting the phases' constants to tests of the composite, or of a neat material.

The laws are fitted to the curves, and then the limits of failure to the curves' ends. So a crude
criterion never distorts a law.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from dmn.base.console import Progress, no_progress, percent
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, SolveError, warning_about
from dmn.base.physics import Array
from dmn.data.cases.case import Case, as_case
from dmn.data.curves.curve import Curve
from dmn.data.experiments import Experiment, Tests, as_experiments
from dmn.identification import uncertainty
from dmn.identification.constants import FreeConstants
from dmn.identification.derivatives import by_values, model_for, name_list
from dmn.identification.further_tests import further_tests
from dmn.identification.results import Fit, FittedConstant, FittedTest
from dmn.identification.search import Minimum, minimize
from dmn.identification.targets import Target, balance
from dmn.identification.uncertainty import Mix
from dmn.laws.failure import FAILURE_INDEX
from dmn.models.family.family import Family
from dmn.models.interface import Model
from dmn.models.validity.api import warn_of
from dmn.online.prediction import predict

_POOR_FIT = 0.05
"""A test with a larger root-mean-square error gives a warning."""
_POOR_END = 1.5
"""So does a break whose failure index is further from 1 than this factor."""

_Observation = Callable[[Target, Curve], Array]


class _Stage(NamedTuple):
    """Some of the constants, and what they are fitted to."""

    free: FreeConstants
    observe: _Observation
    resolution: float
    minimum: Minimum


def fit(
    network: Model | Family | PathLike | None,
    case: Case | PathLike,
    tests: Tests,
    free: str | Iterable[str],
    *,
    hold_out: Tests = (),
    iterations: int = 200,
    seed: int = 0,
    progress: Progress = no_progress,
    **cell: Any,
) -> Fit:
    """Fit the constants that `free` names, such as "2.E,2.hardening", from the case's values.

    `tests` are files or folders, as for `read_experiments`, or `Experiment`s. Those of `hold_out`
    are only predicted. Without a network, the case has one phase. With a family, `cell` has the
    keywords of its `select`, and the `fraction` or the `aspect` may be free. It warns if the search
    has not converged in `iterations`, or if the fit is poor.
    """
    case, fitted, held = as_case(case), as_experiments(tests), as_experiments(hold_out)
    fitted = [test for test in fitted if not any(_is_same(test, other) for other in held)]
    if not fitted or iterations < 1:
        raise InputError("a fit needs a test that is not held out, and at least one iteration")
    model = model_for(network, case, cell, any(map(_is_plane, fitted)))
    targets = [Target(test, case, model.dim) for test in fitted + held]
    balance(seen := targets[: len(fitted)])
    if model.dim == 2 and not (case.laws.names_plane or any(map(_is_plane, fitted))):
        warn_of('the tests are taken in plane strain; for a thin specimen, give plane = "stress"')
    everything = FreeConstants(model, case, name_list(free), cell)
    start, stages = dict(zip(everything.names, everything.start.tolist(), strict=True)), []
    chosen = everything.model(0 * everything.start)[0]
    with warnings.catch_warnings(action="ignore"):
        for are_limits, observe, resolution in (
            (False, _curve_residuals, uncertainty.CURVE_RESOLUTION),
            (True, _end_residual, uncertainty.STRENGTH_SCATTER),
        ):
            if names := np.array(everything.names)[everything.are_limits == are_limits].tolist():
                if are_limits and not any(target.broken for target in seen):
                    raise InputError(
                        "limits are fitted to tests that end in a break, but none does"
                    )
                constants = FreeConstants(model, case, names, cell)
                response = partial(_response, constants, seen, observe)
                constants.find_scales(response)
                minimum = minimize(response, constants, iterations, seed, progress)
                stages.append(_Stage(constants, observe, resolution, minimum))
                (chosen, laws), cell = constants.model(minimum.u), constants.cell(minimum.u)
                case = case.with_laws(dict(laws))
        found, mixes = _assessed(stages, seen, case, len(chosen.weights) > 1)
        results = [FittedTest.of(x, x.solve(chosen, case.laws), x not in seen) for x in targets]
    constants_found = {name: FittedConstant(start[name], *found[name]) for name in start}
    converged = all(stage.minimum.converged for stage in stages)
    for target in targets:
        with warning_about(target.name):
            predict(chosen, target.case.with_laws(dict(case.laws)).without_failure())
    warn_of(*_warnings(stages, seen, results, iterations))
    return Fit(case, chosen, constants_found, results, mixes, converged)


def _is_same(test: Experiment, other: Experiment) -> bool:
    first, second = ((x.curve.strain, x.curve.stress) for x in (test, other))
    return np.array_equal(first, second, equal_nan=True)


def _is_plane(test: Experiment) -> bool:
    """Whether the curve is a 2D simulation's."""
    return test.curve.notation.dim == 2 and not np.isnan(test.curve.strain).any()


def _curve_residuals(target: Target, curve: Curve) -> Array:
    return target.weight * target.residuals(curve).ravel()


def _end_residual(target: Target, curve: Curve) -> Array:
    """The logarithm of the last failure index. An unbroken specimen only bounds that."""
    logarithm = np.log(max(target.last_index(curve), 1e-6))
    return np.array([logarithm if target.broken else max(logarithm, 0.0)])


def _response(
    free: FreeConstants, targets: Sequence[Target], observe: _Observation, u: Array
) -> Array:
    network, laws = free.model(u)
    return np.concatenate([observe(target, target.solve(network, laws)) for target in targets])


def _relative_jacobian(stage: _Stage, targets: Sequence[Target], observe: _Observation) -> Array:
    free, u = stage.free, stage.minimum.u
    return by_values(free, partial(_response, free, targets, observe), u) * free.sizes(u)


def _assessed(
    stages: list[_Stage], targets: list[Target], case: Case, turns: bool
) -> tuple[dict[str, tuple[float, float]], list[Mix]]:
    """Each constant's value and uncertainty, and the mixes that are not fixed."""
    found, mixes, inherited = dict[str, tuple[float, float]](), list[Mix](), np.zeros((0, 0))
    for stage in stages:
        free, observe, resolution, (u, *_) = stage
        jacobian, (network, laws) = _relative_jacobian(stage, targets, observe), free.model(u)
        influence = uncertainty.influence(jacobian)
        if observe is _curve_residuals:
            columns = [
                x.weight * row for x in targets for row in x.residuals(x.solve(network, laws))
            ]
            variances = uncertainty.curve_variances(columns, len(u))
        else:
            variances = uncertainty.end_variances(_response(free, targets, observe, u), len(u))
        covariance = influence * variances @ influence.T
        if len(inherited):
            # The laws' uncertainty moves the failure indices, and so the limits.
            moved = influence @ _index_by_laws(stages[0], case, targets)
            covariance += moved @ inherited @ moved.T
        values, sizes, inherited = free.values(u), free.sizes(u), covariance
        spreads = np.where(uncertainty.without_effect(jacobian), np.inf, np.diag(covariance) ** 0.5)
        pairs = zip(values.tolist(), (spreads * sizes).tolist(), strict=True)
        found |= dict(zip(free.names, pairs, strict=True))
        further = cache(partial(_further_jacobians, stage, targets, case, turns))
        for direction in uncertainty.unfixed_directions(jacobian, covariance, resolution):
            changes = uncertainty.described(
                direction, free.names, sizes / np.where(values, values, sizes)
            )
            mixes.append(
                Mix(changes, uncertainty.best_test(direction, jacobian, further, resolution))
            )
    return found, mixes


def _index_by_laws(stage: _Stage, fitted: Case, targets: list[Target]) -> Array:
    free = stage.free.restarted(fitted, stage.minimum.u)
    again = stage._replace(free=free, minimum=stage.minimum._replace(u=0 * stage.minimum.u))
    return _relative_jacobian(again, targets, _end_residual)


def _further_jacobians(
    stage: _Stage, given: list[Target], case: Case, turns: bool
) -> dict[str, Array]:
    (network, laws), jacobians = stage.free.model(stage.minimum.u), {}
    for test in further_tests(given, case, turns):
        with suppress(InputError, SolveError):
            target = Target(test, case, network.dim)
            target.expect(curve := target.solve(network, laws))
            breaks = FAILURE_INDEX in curve.extras and target.last_index(curve) > _POOR_END
            if breaks and stage.observe is _curve_residuals:
                continue
            jacobians[test.name] = _relative_jacobian(stage, [target], stage.observe)
    return jacobians


def _warnings(
    stages: list[_Stage], targets: list[Target], results: list[FittedTest], iterations: int
) -> Iterator[str]:
    for free, _, _, (u, _, converged) in stages:
        if not converged:
            yield f"the fit did not converge in {iterations} iterations; allow more"
        for k in np.flatnonzero(np.abs(u - free.bounds).min(axis=0) < 1e-3):
            yield f"{free.names[k]} ends at {free.values(u)[k]:.6g}, the limit of its valid range"
    for target, result in zip(targets, results, strict=False):
        if target.skipped:
            yield f"{target.name}: {target.skipped} rows are left out, as they are not on its load"
        if stages[0].observe is _curve_residuals and result.rms_error > _POOR_FIT:
            yield (
                f"{target.name}: the fit is {percent(result.rms_error)} off on average; check its "
                "units and its angle, or free other constants, or take another law"
            )
        index = result.failure_index or 1e-9
        if stages[-1].observe is _end_residual and max(index, target.broken / index) > _POOR_END:
            yield (
                f"{target.name}: the failure index is {index:.2f} at its end; another criterion "
                "may govern there. If the specimen did not break, say so, as in @0,unbroken"
            )
