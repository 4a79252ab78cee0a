"""A network's nonlinear response along a case's load path."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dmn.base.errors import SolveError, blaming
from dmn.base.notation import Array
from dmn.base.status import Status
from dmn.data.case import Case, Loading
from dmn.data.curve import Curve, LeafFields
from dmn.data.load import Ramps, prescribes_stress
from dmn.kernels.system import Effort, System, Trace, work_memory
from dmn.laws.mixture import Mixture
from dmn.models.interface import Model, system_of
from dmn.models.scope import scope_of, warn_of
from dmn.online.kernels.path import follow_path


class Followed(NamedTuple):
    """A path as far as it converged."""

    trace: Trace
    rows: int
    """Those of the trace that converged."""
    status: Status
    state: Array
    """The mean strain, the unknowns and the internal variables, if the path was finished."""


def predict(network: Model, case: Case, *, leaf_fields: bool = False) -> Curve:
    """The mean strain, stress and consistent tangent at each step, and each leaf's if asked.

    If a step fails, the SolveError holds the curve as far as it converged. It warns if the laws or
    the strain are far outside what the network was checked on.
    """
    curve, failure = predict_as_far_as_possible(network, case, leaf_fields)
    mixture = case.mixture(network.phases, network.aliases, network.dim)
    scope = scope_of(network, mixture, curve.notation.finite)
    warn_of(scope.doubt_at(curve.largest_strain(), case.largest_temperature))
    if failure:
        raise SolveError(failure, curve)
    return curve


def predict_unchecked(network: Model, case: Case, leaf_fields: bool = False) -> Curve:
    """`predict` without the warning."""
    curve, failure = predict_as_far_as_possible(network, case, leaf_fields)
    if failure:
        raise SolveError(failure, curve)
    return curve


def predict_as_far_as_possible(
    network: Model, case: Case, leaf_fields: bool = False, effort: Effort | None = None
) -> tuple[Curve, str | None]:
    """The curve, and why it ends early if it does. For callers that measure the error."""
    loading = case.loading(network.dim)
    mixture = case.mixture(network.phases, network.aliases, network.dim)
    with blaming(case.source):
        system = system_of(network, mixture, loading.notation, 1, leaf_fields)
    # At finite strain a second run could find another equilibrium.
    deferred = system.effort.contraction > 0 and not loading.notation.finite
    effort = effort or system.effort._replace(exact_tangent=not deferred)
    followed = trace_path(system._replace(effort=effort), loading.ramps, leaf_fields)
    curve = curve_of(system, followed, loading, leaf_fields)
    if not effort.exact_tangent:
        curve = replace(curve, tangent=partial(_tangents, network, mixture, loading, followed.rows))
    if followed.status == Status.CONVERGED:
        return curve, None
    cause = followed.status.explain(prescribes_stress(loading.ramps, followed.rows))
    return curve, (
        f"the network found no equilibrium at step {followed.rows} of {loading.ramps.steps.sum()}, "
        f"even in smaller steps: {cause}"
    )


def _tangents(network: Model, mixture: Mixture, loading: Loading, count: int) -> Array:
    """By a second run, as linearising at every step nearly doubles a large network's time.

    A curve that waited with its system instead would hold on to megabytes.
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
) -> Followed:
    """Follow a path from rest, or from the state `start` at `temperature`."""
    count, m = sum(path.steps.tolist()) + 1, len(system.axes.strain)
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
    done, status = follow_path(system, path, work_memory(system), state, temperature, trace)
    return Followed(trace, done, Status(int(status)), state[0])


def curve_of(system: System, followed: Followed, loading: Loading, leaf_fields: bool) -> Curve:
    (space, _, extras), trace, done = loading, followed.trace, followed.rows
    strain, stress = trace.strain[:done] / space.scale, trace.stress[:done] / space.scale
    leaves = None
    if leaf_fields:
        count, starts = len(system.points.phase), system.points.state_start
        states = tuple(trace.state[:done, start:end] for start, end in pairwise(starts))
        leaves = LeafFields(strain[:, :count], stress[:, :count], states)
    return Curve(space, strain[:, -1], stress[:, -1], extras, trace.tangent[:done], leaves)
