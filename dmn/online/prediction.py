"""A network's nonlinear response along a case's load path."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import SolveError, blaming
from dmn.base.physics import Array
from dmn.base.status import Status
from dmn.data.cases.case import Case, Loading, as_case
from dmn.data.cases.load import Ramps, each_step, prescribes_stress
from dmn.data.curves.curve import Curve, LeafFields, phase_columns
from dmn.kernels.system import NewtonOptions, Points, System, Trace, workspace_memory
from dmn.laws.criteria import criteria_of, failure_columns, flow_variables, histories_along
from dmn.laws.failure import FAILURE_INDEX
from dmn.laws.limits import extrapolations_at, instabilities
from dmn.laws.mixture import Mixture
from dmn.laws.state import by_name
from dmn.models.interface import Model, in_load_axes, system_of
from dmn.models.loading import as_network
from dmn.models.validity.api import validity_of, warn_of
from dmn.online.kernels.path import follow_path

_INDEX_TOLERANCE = 1e-6


class PathResult(NamedTuple):
    """The results along a path, as far as it converged."""

    trace: Trace
    rows: int
    """The number of the trace's rows that converged."""
    status: Status
    state: Array
    """The mean strain, the unknowns and the internal variables, if the path was finished."""


class _Prediction(NamedTuple):
    curve: Curve
    unconverged: str | None
    """Why the curve ends before the load does, if no equilibrium was found."""
    system: System
    result: PathResult


def predict(
    network: Model | PathLike,
    case: Case | PathLike,
    *,
    leaf_fields: bool = False,
    phase_means: bool = False,
) -> Curve:
    """The mean strain, stress and consistent tangent at each step, and each leaf's if asked.

    `phase_means` adds the columns of each phase's mean strain, stress and internal variables. If a
    phase has a `failure`, the curve has a `failure_index`, and ends where that reaches 1. If a
    step does not converge, the SolveError holds the curve so far. It warns if the laws or the
    strain are far outside what the network was checked on, or if a law leaves its table or is
    unstable.
    """
    network, case = as_network(network), as_case(case)
    solve = partial(_predict, network, case, leaf_fields or phase_means, None)
    loading, mixture = case.loading(network.dim), case.mixture_in(network)
    found = _until_failure(solve, loading) if mixture.failures else solve(loading)
    curve, system = found.curve, found.system
    if phase_means:
        columns = _phase_means(network.at(curve.notation), mixture, curve)
        curve = replace(
            curve, extras={**curve.extras, **columns}, leaves=curve.leaves if leaf_fields else None
        )
    validity = validity_of(network, mixture, case.duration)
    warn_of(validity.warning_about(curve, case.largest_temperature))
    warn_of(*instabilities(mixture, curve.notation, curve.strain))
    if found.unconverged:
        raise SolveError(found.unconverged, curve)
    variables = found.result.state[curve.notation.size + system.sizes.unknowns :]
    warn_of(*extrapolations_at(mixture, system.points, variables))
    return curve


def _until_failure(solve: Callable[[Loading], _Prediction], loading: Loading) -> _Prediction:
    """Shorten the step in which the composite fails, or in which it finds no equilibrium, until
    the failure index is 1 at its end."""
    from scipy.optimize import brentq

    whole = solve(loading)
    indices = whole.curve[FAILURE_INDEX]
    step = int(np.searchsorted(indices, 1.0))
    if step == 0 or (step == len(indices) and not whole.unconverged):
        return whole
    failed: dict[float, _Prediction] = {}

    @cache
    def excess(share: float) -> float:
        if share == 0:
            return float(indices[step - 1] - 1)
        trial = solve(loading.cut_short(step, share))
        if trial.unconverged:
            return 1.0
        # An index that rounds to 1 is a root, which ends the search.
        if (beyond := float(trial.curve[FAILURE_INDEX][-1] - 1)) > -_INDEX_TOLERANCE:
            failed[share] = trial
        return beyond * (abs(beyond) >= _INDEX_TOLERANCE)

    # The shortened path has other substeps, so its index may fall just short of the whole one's.
    for end in (1.0, 1.1)[: 1 + (step < len(indices))]:
        if excess(end) >= 0:
            brentq(excess, 0, end, xtol=1e-10)
            break
    if not failed:
        return whole
    first = failed[min(failed)]
    return first._replace(curve=first.curve.with_failure_rounded(_INDEX_TOLERANCE))


def _phase_means(network: Model, mixture: Mixture, curve: Curve) -> dict[str, Array]:
    columns, leaves = dict[str, Array](), curve.leaves
    assert leaves
    for index, (label, variables) in enumerate(zip(network.phases, mixture.variables, strict=True)):
        if len(points := np.flatnonzero(network.point_phase == index)):
            shares = network.weights[points] / network.weights[points].sum()
            strain, stress = shares @ leaves.strain[:, points], shares @ leaves.stress[:, points]
            state = shares @ np.stack([leaves.state[point] for point in points], axis=1)
            named = by_name(variables, state)
            columns |= phase_columns(label, curve.notation, strain, stress, named)
    return columns


def predict_unchecked(network: Model, case: Case, leaf_fields: bool = False) -> Curve:
    """`predict` without the warning."""
    curve, failure = predict_as_far_as_possible(network, case, leaf_fields)
    if failure:
        raise SolveError(failure, curve)
    return curve


def predict_as_far_as_possible(
    network: Model, case: Case, leaf_fields: bool = False, options: NewtonOptions | None = None
) -> tuple[Curve, str | None]:
    """The curve, and why it ends early if it does. It goes on beyond a failure index of 1."""
    return _predict(network, case, leaf_fields, options, case.loading(network.dim))[:2]


def _predict(
    network: Model, case: Case, leaf_fields: bool, options: NewtonOptions | None, loading: Loading
) -> _Prediction:
    mixture = case.mixture_in(network)
    criteria = criteria_of(mixture, loading.notation)
    with blaming(case.source):
        network = in_load_axes(network, case.load_angle)
        mixture = mixture.in_own_axes if leaf_fields else mixture
        system = system_of(
            network, mixture, loading.notation, 1, leaf_fields or mixture.fails_in_linear_phase
        )
    # At finite strain a second run could find another equilibrium.
    deferred = system.options.contraction > 0 and mixture.symmetric and not loading.notation.finite
    options = options or system.options._replace(exact_tangent=not deferred)
    result = trace_path(
        system._replace(options=options), loading.ramps, leaf_fields or bool(criteria)
    )
    mixture.warn_of_asymmetry()
    curve = curve_of(system, result, loading, mixture if leaf_fields else None)
    if criteria:
        sums = phase_sums(mixture, system.points, Trace(*(x[: result.rows] for x in result.trace)))
        _, dt, rises = (values[: result.rows] for values in each_step(loading.ramps))
        columns = failure_columns(mixture, histories_along(criteria, sums, dt, rises))
        curve = replace(curve, extras={**curve.extras, **columns})
    if not options.exact_tangent:
        curve = replace(curve, tangent=partial(_tangents, network, mixture, loading, result.rows))
    if result.status == Status.CONVERGED:
        return _Prediction(curve, None, system, result)
    cause = result.status.explain(prescribes_stress(loading.ramps, result.rows))
    failure = (
        f"the network found no equilibrium at step {result.rows} of {loading.ramps.steps.sum()}, "
        f"even in smaller steps: {cause}"
    )
    return _Prediction(curve, failure, system, result)


def phase_sums(mixture: Mixture, points: Points, trace: Trace) -> Array:
    """(steps, phases, columns), as `sum_over_phases` gives them, from a trace of every row."""
    count, indices = len(points.phase), flow_variables(mixture)[points.phase]
    state = np.pad(trace.state, ((0, 0), (0, 1)))
    flow = state[:, np.where(indices < 0, -1, points.state_start[:-1, None] + indices)]
    fields = np.ones((len(flow), count, 1)), flow, trace.strain[:, :count], trace.stress[:, :count]
    shares = points.weight * (points.phase == np.arange(len(mixture.laws))[:, None])
    return shares @ np.concatenate(fields, axis=2)


def _tangents(network: Model, mixture: Mixture, loading: Loading, count: int) -> Array:
    """Find the tangents by a second run; linearising at every step nearly doubles the time of a
    large network. The system is built again, as a curve that kept it would hold megabytes.
    """
    system = system_of(network, mixture, loading.notation, 1, False)
    trace, done, *_ = trace_path(system, loading.ramps, False)
    trace.tangent[done:] = np.nan
    return trace.tangent[:count]


def trace_path(
    system: System,
    path: Ramps,
    every_row: bool,
    start: Array | None = None,
    temperature: float = 0.0,
) -> PathResult:
    """Follow a path from rest, or from the state `start` at `temperature`."""
    count, m = sum(path.steps.tolist()) + 1, len(system.dims.strain)
    rows, variables = system.sizes.rows if every_row else 1, system.points.state_start[-1]
    trace = Trace(
        np.empty((count, rows, m)),
        np.empty((count, rows, m)),
        np.empty((count, m, m)),
        np.empty((count, variables if every_row else 0)),
        np.empty((count, system.sizes.unknowns if every_row else 0)),
    )
    state = np.zeros((2, m + system.sizes.unknowns + variables))
    if start is None:
        state[0, :m] = system.points.undeformed
    else:
        state[0] = start
    done, status = follow_path(system, path, workspace_memory(system), state, temperature, trace)
    return PathResult(trace, done, Status(int(status)), state[0])


def curve_of(
    system: System, result: PathResult, loading: Loading, leaves_of: Mixture | None = None
) -> Curve:
    (physics, _, extras), trace, done = loading, result.trace, result.rows
    strain, stress = trace.strain[:done] / physics.scale, trace.stress[:done] / physics.scale
    leaves = None
    if leaves_of:
        count, starts = len(system.points.phase), system.points.state_start
        states = tuple(trace.state[:done, start:end] for start, end in pairwise(starts))
        variables = tuple(leaves_of.variables[phase] for phase in system.points.phase)
        leaves = LeafFields(strain[:, :count], stress[:, :count], states, variables)
    return Curve(physics, strain[:, -1], stress[:, -1], extras, trace.tangent[:done], leaves)
