"""Equilibrium of a model under one load, by Newton's method with a line search.

The unknowns are the model's own, which it condenses out, and the stress-controlled mean strains.
"""

import math

from dmn.base.status import Status
from dmn.kernels.algebra import Real, copy, dot, solve
from dmn.kernels.blocks import rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import all_lanes, any_lane, where, zero
from dmn.kernels.system import (
    MOST_SECANTS,
    Load,
    System,
    Work,
    condense,
    gather,
    mend,
    mixed_system,
    point_response,
    respond_in_packs,
    spread,
    spread_step,
)

# Floats, so that each lane can hold its own.
CONVERGED, STRAYED = float(Status.CONVERGED), float(Status.STRAYED)
_STALLED, _RUNAWAY = float(Status.STALLED), float(Status.RUNAWAY)
_INADMISSIBLE = float(Status.INADMISSIBLE)

_MAX_ITERATIONS = 150
_MAX_LINE_SEARCHES = 40
_ROUND_OFF = 1e-28
_RUNAWAY_SIZE = 1e6
"""A mean squared strain beyond this means that the load is above the limit load."""


@inlined
def equilibrate(system: System, work: Work, load: Load, linear_start: bool, warm: bool) -> Real:
    """Solve for the load, and return the `Status`.

    It starts from the mean strain and the unknowns in `work`, and from `work.old_state`. With
    `linear_start`, the first iteration reaches the prescribed strains along the tangent; without
    it they are set at once. If `warm`, the tangents in `work` are from nearby. In the end the last
    rows hold the mean strain, stress and consistent tangent, and `work.new_state` the internal
    variables.
    """
    axes, controlled, target = system.axes, load.strain_controlled, load.target
    m, root, nothing = len(target), system.sizes.rows - 1, zero(axes.lanes)
    mean, mean_step = work.strain[root], work.strain_step[root]
    if not linear_start:
        for i in range(m):
            mean[i] = target[i] if controlled[i] else mean[i]
    approaching = nothing < (1.0 if linear_start else 0.0)
    status, active = nothing + _STALLED, nothing == 0.0
    released, length, low, high, shift = nothing, nothing, nothing, nothing, nothing
    searches, iterations, age, effort, plain = -1, 0, 0, system.effort, nothing + math.inf
    # The tangents of many points are for a structure's own Newton's method, which needs few digits.
    exact = effort.exact_tangent and len(axes.lanes) == 1
    while True:
        energy, size, slope = _evaluate(system, work, load)
        admissible = energy < math.inf
        if searches >= 0:
            # Search the line for where the energy's slope, −released at its start, is small.
            for i in range(m):
                slope -= 0.0 if controlled[i] else target[i] * mean_step[i]
            too_far = ~admissible | (~approaching & (slope > 0.5 * released))
            too_short = ~approaching & (length < 1.0) & (slope < -0.7 * released) & (searches < 8)
            retry = active & (too_far | too_short) & (released > 1e-13 * energy)
            retry = retry | (active & ~admissible)
            if any_lane(retry) and searches < _MAX_LINE_SEARCHES:
                low, high = where(too_far, low, length), where(too_far, length, high)
                secant = where(admissible, released / (released + slope), 0.5)
                shorter = length * max(min(secant, 0.5), 0.1)
                better = where(low > 0.0, 0.5 * (low + high), shorter)
                _move(system, work, where(retry, better - length, 0.0))
                length = where(retry, better, length)
                searches += 1
                continue
            approaching = approaching & (length < 1.0)
            # Flat directions, as in perfect plasticity, give huge steps; stiffen them for a while.
            relaxed = where(shift > 1e-14, 0.1 * shift, 0.0)
            stiffer = where(length < 0.1, max(10.0 * shift, 1e-9), shift)
            shift = where(active, where(length < 1.0, stiffer, relaxed), 0.0)

        lost = active & ~(admissible & (size < _RUNAWAY_SIZE))
        status = where(lost, where(admissible, _RUNAWAY, _INADMISSIBLE), status)
        active = active & ~lost
        allowed, keeps = effort.contraction * plain, effort.contraction > 0
        anew = not (warm and keeps and age < MOST_SECANTS and all_lanes(shift == 0.0))
        while True:
            released = condense(system.structure, axes, work, shift, anew, exact)
            released += _mean_step(work, root, load, approaching, shift)
            small = released <= _negligible(system, work, energy, size)
            converged = active & ~approaching & small & (shift == 0.0)
            slow = any_lane(active & ~converged & ~(released < allowed))
            if anew or not (slow or (effort.exact_tangent and all_lanes(converged | ~active))):
                break
            anew = True
        warm, age, plain = all_lanes(shift == 0.0), 0 if anew else age, released
        status, active = where(converged, CONVERGED, status), active & ~converged
        shift = where(small, 0.0, shift)
        iterations += 1
        if all_lanes(~active) or iterations > _MAX_ITERATIONS:
            break
        spread_step(system.structure, axes, work)
        if keeps and not any_lane(approaching):
            released = mend(system.structure, axes, work, load, (age, length, released))
            age += 1
        length, low, high, searches = where(active, 1.0, 0.0), nothing, nothing + 1.0, 0
        _move(system, work, length)

    # The last, tiny step squares the error of the means at no cost.
    for i in range(m):
        mean[i] = target[i] if controlled[i] else mean[i] + mean_step[i]
        stress = work.stress[root, i] + dot(work.tangent[root, i], mean_step)
        work.stress[root, i] = stress if controlled[i] else target[i]
    return status


@inlined
def _negligible(system: System, work: Work, energy: Real, size: Real) -> Real:
    """The energy that a step may still release in equilibrium."""
    root, stiffest = system.sizes.rows - 1, system.points.modulus
    # A stress without strain has energy too. A law that stiffens must not inflate this scale.
    modulus = zero(system.axes.lanes) + stiffest
    for i in range(len(system.axes.strain)):
        modulus = max(modulus, abs(work.tangent[root, i, i]))
    energy += dot(work.stress[root], work.stress[root]) / modulus
    return system.effort.tolerance * energy + _ROUND_OFF * stiffest * size


@inlined
def _move(system: System, work: Work, length: Real) -> None:
    still, root = length == 0.0, system.sizes.rows - 1
    for i in range(len(system.axes.strain)):
        work.strain[root, i] += where(still, 0.0, length * work.strain_step[root, i])
    for i in range(system.sizes.unknowns):
        work.unknowns[i] += where(still, 0.0, length * work.step[i])


@inlined
def _evaluate(system: System, work: Work, load: Load) -> tuple[Real, Real, Real]:
    """Update the points. Returns the means of |σ · ε|, of |ε|² and of σ · (the step in ε)."""
    axes, points = system.axes, system.points
    spread(system.structure, axes, work)
    energy, size = zero(axes.lanes), zero(axes.lanes)
    undeformed, done = rows(points.undeformed, 0.0, ()), 0
    for point in range(len(points.phase)):
        strain, stress, tangent = work.strain[point], work.stress[point], work.tangent[point]
        if done <= point:
            done = point + respond_in_packs(system.structure, system, work, load, point)
        if done <= point:
            old = tail(work.old_state, points.state_start[point])
            new = tail(work.new_state, points.state_start[point])
            point_response(system, point, load, (strain, old), (stress, tangent, new))
        weight, work_done = points.weight[point], zero(axes.lanes)
        for i in range(len(strain)):
            work_done += abs(stress[i] * (strain[i] - undeformed[i]))
        energy += weight * work_done
        size += weight * dot(strain, strain)
    unseen, slope = gather(system.structure, axes, work, points.weight, load.temperature)
    mean = work.strain[system.sizes.rows - 1]
    return energy + unseen, max(size, dot(mean, mean)), slope


@inlined
def _mean_step(work: Work, root: int, load: Load, approaching: Real, shift: Real) -> Real:
    """Solve for the step in the mean strain. Returns twice the energy that it releases."""
    C, step = work.tangent[root], work.strain_step[root]
    controlled, target = load.strain_controlled, load.target
    factors, residual = scratch(C, (C, C)), scratch(C, (C,))
    correction = scratch(C, (C,))
    for i in range(len(C)):
        gap = where(approaching, target[i] - work.strain[root, i], 0.0)
        step[i] = gap if controlled[i] else 0.0
    for i in range(len(C)):
        residual[i] = 0.0 if controlled[i] else target[i] - work.stress[root, i] - dot(C[i], step)
    mixed_system(C, controlled, shift, factors)
    copy(residual, correction, len(C))
    solve(factors, correction)
    for i in range(len(C)):
        step[i] += correction[i]
    return dot(residual, correction)
