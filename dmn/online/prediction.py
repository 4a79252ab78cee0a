"""A network's nonlinear response along a case's load path."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import SolveError, blaming
from dmn.base.physics import Array
from dmn.base.status import Status
from dmn.data.cases.case import Case, Loading, as_case
from dmn.data.cases.load import Ramps, prescribes_stress
from dmn.data.curves.curve import Curve, LeafFields, phase_columns
from dmn.kernels.system import NewtonOptions, System, Trace, workspace_memory
from dmn.laws.limits import extrapolations_at, instabilities
from dmn.laws.mixture import Mixture
from dmn.laws.state import by_name
from dmn.models.interface import Model, in_load_axes, system_of
from dmn.models.loading import as_network
from dmn.models.validity.api import validity_of, warn_of
from dmn.online.kernels.path import follow_path


class PathResult(NamedTuple):
    """The results along a path, as far as it converged."""

    trace: Trace
    rows: int
    """The number of the trace's rows that converged."""
    status: Status
    state: Array
    """The mean strain, the unknowns and the internal variables, if the path was finished."""


def predict(
    network: Model | PathLike,
    case: Case | PathLike,
    *,
    leaf_fields: bool = False,
    phase_means: bool = False,
) -> Curve:
    """The mean strain, stress and consistent tangent at each step, and each leaf's if asked.

    `phase_means` adds the columns of each phase's mean strain, stress and internal variables. If a
    step fails, the SolveError holds the curve as far as it converged. It warns if the laws or the
    strain are far outside what the network was checked on, or if a law leaves its table or is
    unstable.
    """
    network, case = as_network(network), as_case(case)
    curve, failure, system, result = _predict(network, case, leaf_fields or phase_means, None)
    mixture = case.mixture_in(network)
    if phase_means:
        columns = _phase_means(network.at(curve.notation), mixture, curve)
        curve = replace(
            curve, extras={**curve.extras, **columns}, leaves=curve.leaves if leaf_fields else None
        )
    validity = validity_of(network, mixture, case.duration)
    warn_of(validity.warning_about(curve, case.largest_temperature))
    warn_of(*instabilities(mixture, curve.notation, curve.strain))
    if failure:
        raise SolveError(failure, curve)
    variables = result.state[curve.notation.size + system.sizes.unknowns :]
    warn_of(*extrapolations_at(mixture, system.points, variables))
    return curve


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
    """The curve, and why it ends early if it does. For callers that measure the error."""
    return _predict(network, case, leaf_fields, options)[:2]


def _predict(
    network: Model, case: Case, leaf_fields: bool, options: NewtonOptions | None
) -> tuple[Curve, str | None, System, PathResult]:
    loading = case.loading(network.dim)
    mixture = case.mixture_in(network)
    with blaming(case.source):
        network = in_load_axes(network, case.load_angle)
        mixture = mixture.in_own_axes if leaf_fields else mixture
        system = system_of(network, mixture, loading.notation, 1, leaf_fields)
    # At finite strain a second run could find another equilibrium.
    deferred = system.options.contraction > 0 and mixture.symmetric and not loading.notation.finite
    options = options or system.options._replace(exact_tangent=not deferred)
    result = trace_path(system._replace(options=options), loading.ramps, leaf_fields)
    mixture.warn_of_asymmetry()
    curve = curve_of(system, result, loading, mixture if leaf_fields else None)
    if not options.exact_tangent:
        curve = replace(curve, tangent=partial(_tangents, network, mixture, loading, result.rows))
    if result.status == Status.CONVERGED:
        return curve, None, system, result
    cause = result.status.explain(prescribes_stress(loading.ramps, result.rows))
    failure = (
        f"the network found no equilibrium at step {result.rows} of {loading.ramps.steps.sum()}, "
        f"even in smaller steps: {cause}"
    )
    return curve, failure, system, result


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
