"""Fitting the phases' constants to tests of the composite, or of a neat material."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dmn.base.console import Progress, no_progress, percent
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, SolveError, warning_about
from dmn.data.cases.case import Case, as_case
from dmn.data.experiments import Experiment, Tests, as_experiments
from dmn.identification.assessment import assess
from dmn.identification.constants import FreeConstants
from dmn.identification.derivatives import model_for, name_list
from dmn.identification.results import Fit, FittedConstant, FittedTest
from dmn.identification.search import minimize
from dmn.identification.stages import FAR_FROM_FAILURE, Stage, response
from dmn.identification.targets import Target, balance
from dmn.models.family.family import Family
from dmn.models.interface import Model
from dmn.models.validity.api import warn_of
from dmn.online.prediction import predict

_POOR_FIT = 0.05
"""A test with a larger root-mean-square error gives a warning."""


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
    plane = any(map(_is_plane, fitted))
    model = model_for(network, case, cell, plane)
    targets = [Target(test, case, model.dim) for test in fitted + held]
    balance(seen := targets[: len(fitted)])
    if model.dim == 2 and not (case.laws.names_plane or plane):
        warn_of('the tests are taken in plane strain; for a thin specimen, give plane = "stress"')
    everything, stages = FreeConstants(model, case, name_list(free), cell), list[Stage]()
    if everything.are_limits.any() and not any(target.broken for target in seen):
        raise InputError("limits are fitted to tests that end in a break, but none does")
    with warnings.catch_warnings(action="ignore"):
        for of_limits in sorted(set(everything.are_limits.tolist())):
            names = np.array(everything.names)[everything.are_limits == of_limits].tolist()
            constants = FreeConstants(model, case, names, cell)
            constants.find_scales(residuals := response(constants, seen, of_limits))
            minimum = minimize(residuals, constants, iterations, seed, progress)
            stages.append(Stage(constants, of_limits, minimum))
            (chosen, laws), cell = constants.model(minimum.u), constants.cell(minimum.u)
            case = case.with_laws(dict(laws))
        found, mixes = assess(stages, seen, case)
    if isinstance(model, Family):
        # This warns if the family extrapolates at the fitted values.
        model.select(**cell)
    results = [*_results(chosen, case, targets, len(seen))]
    warn_of(*_warnings(stages, seen, results, iterations))
    starts = zip(everything.names, everything.start.tolist(), strict=True)
    values = {name: FittedConstant(start, *found[name]) for name, start in starts}
    return Fit(case, chosen, values, results, mixes, all(x.minimum.converged for x in stages))


def _results(network: Model, case: Case, targets: list[Target], seen: int) -> Iterator[FittedTest]:
    """Each test warns as `predict` does. One that is held out may have no solution."""
    for index, target in enumerate(targets):
        with warning_about(target.name):
            try:
                yield FittedTest.of(target, target.solve(network, case.laws), index >= seen)
                predict(network, target.case.with_laws(dict(case.laws)).without_failure())
            except SolveError as error:
                warn_of(f"the fitted laws cannot follow this test: {error}")


def _is_same(test: Experiment, other: Experiment) -> bool:
    first, second = ((x.curve.strain, x.curve.stress) for x in (test, other))
    return np.array_equal(first, second, equal_nan=True)


def _is_plane(test: Experiment) -> bool:
    """Whether the curve is a 2D simulation's."""
    return test.curve.notation.dim == 2 and not np.isnan(test.curve.strain).any()


def _warnings(
    stages: list[Stage], targets: list[Target], results: list[FittedTest], iterations: int
) -> Iterator[str]:
    for free, _, (u, _, converged) in stages:
        if not converged:
            yield f"the fit did not converge in {iterations} iterations; allow more"
        for k in np.flatnonzero(np.abs(u - free.bounds).min(axis=0) < 1e-3):
            yield f"{free.names[k]} ends at {free.values(u)[k]:.6g}, the limit of its valid range"
    for target, result in zip(targets, results, strict=False):
        if target.skipped:
            yield f"{target.name}: {target.skipped} rows are left out, as they are not on its load"
        if not stages[0].of_limits and result.rms_error > _POOR_FIT:
            yield (
                f"{target.name}: the fit is {percent(result.rms_error)} off on average; check its "
                "units and its angle, or free other constants, or take another law"
            )
        index = result.failure_index or 1e-9
        if stages[-1].of_limits and max(index, target.broken / index) > FAR_FROM_FAILURE:
            yield (
                f"{target.name}: the failure index is {index:.2f} at its end; another criterion "
                "may govern there. If the specimen did not break, say so, as in @0,unbroken"
            )
