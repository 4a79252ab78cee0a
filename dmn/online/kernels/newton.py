"""Equilibrium of a model under one load, by Newton's method with a line search.

The unknowns are the model's, which it condenses out, and the stress-controlled mean strains.
The Newton decrement, r · K⁻¹ r, is twice the energy that a full step would release. With an
unsymmetric tangent there is no energy, and its slope stands for the residual's part along the step.
"""

import math
from typing import NamedTuple

from dmn.base.status import Status
from dmn.kernels.algebra import Real, copy, dot, newton_decrement, solve
from dmn.kernels.blocks import rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import all_lanes, any_lane, where, zero
from dmn.kernels.point import is_symmetric
from dmn.kernels.system import (
    MOST_SECANTS,
    Load,
    System,
    Workspace,
    bfgs_update,
    condense,
    factorize_mixed,
    gather,
    point_response,
    respond_in_packs,
    rotation_of,
    spread,
    spread_step,
)

# The statuses are floats, so that each lane can hold a different one.
CONVERGED = float(Status.CONVERGED)
STRAYED = float(Status.STRAYED)
_STALLED = float(Status.STALLED)
_RUNAWAY = float(Status.RUNAWAY)
_INADMISSIBLE = float(Status.INADMISSIBLE)


class _Tuning(NamedTuple):
    most_iterations: int = 150
    """Perfect plasticity can take dozens. Beyond this, cutting the load step is cheaper."""
    most_searches: int = 40
    """So many halvings reach round-off."""
    overshoot: float = 0.5
    """A step is too long if the energy rises at its end at this share of its initial descent."""
    undershoot: float = 0.7
    """A shortened step is too short if the energy still falls at this share of that."""
    most_extensions: int = 8
    """A step that is too short does no harm, so only so many searches may lengthen it."""
    flat: float = 1e-13
    """Below this share of the energy, the slope along a step is round-off."""
    round_off: float = 1e-28
    """A decrement this small, over the largest modulus times |ε|², counts as zero."""
    runaway: float = 1e6
    """A squared mean strain beyond this means that the load is above the limit load."""
    local_runaway: float = 1e12
    """The limit of the mean of |ε|². At a high contrast, soft leaves rightly take huge strains."""


_TUNING = _Tuning()


class _Iterate(NamedTuple):
    """The state of an iteration. Each field is a float or a mask, with a lane for each problem."""

    energy: Real
    """The mean of |σ · ε|, which is NaN or infinite where a law refuses its strain."""
    size: Real
    """The mean of |ε|²."""
    active: Real
    """Whether the problem is still being solved."""
    approaching: Real
    """Whether the prescribed mean strains are still to be reached."""
    shift: Real
    """What is added to the tangents' pivots, over their trace."""


@inlined
def equilibrate(
    system: System, work: Workspace, load: Load, linear_start: bool, warm: bool
) -> Real:
    """Solve for the load, from the mean strain, unknowns and state in `work`; return a `Status`.

    With `linear_start`, the first iteration reaches the prescribed strains along the tangent, and
    without it they are set at once. If `warm`, `work` holds the tangents of a nearby solution.
    On return it holds the new state and, in its last rows, the mean strain, stress and tangent.
    """
    mean, zeros = work.strain[system.sizes.rows - 1], zero(system.dims.lanes)
    for i in range(0 if linear_start else len(mean)):
        mean[i] = load.target[i] if load.strain_controlled[i] else mean[i]
    approaching = zeros < (1.0 if linear_start else 0.0)
    status, active = zeros + _STALLED, zeros == 0.0
    decrement, before_update, shift = zeros, zeros + math.inf, zeros
    iterations, tangent_age = 0, 0
    while True:
        moving = active & (iterations > 0)
        length, energy, size = _line_search(system, work, load, moving, approaching, decrement)
        if iterations > 0:
            approaching, shift = approaching & (length < 1.0), _new_shift(shift, length, active)
        admissible = energy < math.inf
        bounded = (dot(mean, mean) < _TUNING.runaway) & (size < _TUNING.local_runaway)
        diverged = active & ~(admissible & bounded)
        status = where(diverged, where(admissible, _RUNAWAY, _INADMISSIBLE), status)
        active = active & ~diverged

        iterate = _Iterate(energy, size, active, approaching, shift)
        keep = warm and tangent_age < MOST_SECANTS
        decrement, small, anew = _newton_step(system, work, load, iterate, keep, before_update)
        converged = _converged(iterate, small)
        warm, tangent_age = all_lanes(shift == 0.0), 0 if anew else tangent_age
        status, active = where(converged, CONVERGED, status), active & ~converged
        shift, before_update, iterations = where(small, 0.0, shift), decrement, iterations + 1
        if all_lanes(~active) or iterations > _TUNING.most_iterations:
            break
        spread_step(system.structure, system.dims, work)
        if _keeps_tangents(system) and not any_lane(approaching):
            history = tangent_age, length, decrement
            decrement = bfgs_update(system.structure, system.dims, work, load, history)
            tangent_age += 1
    _take_last_step(work, system.sizes.rows - 1, load)
    return status


@inlined
def _line_search(
    system: System, work: Workspace, load: Load, moving: Real, approaching: Real, decrement: Real
) -> tuple[Real, Real, Real]:
    """Go along the step to where the energy's slope, −decrement at its start, is small.

    Returns the share of the step that was taken, and the `energy` and the `size` there.
    """
    mean_step, zeros = work.strain_step[system.sizes.rows - 1], zero(system.dims.lanes)
    length, low, high, searches = where(moving, 1.0, 0.0), zeros, zeros + 1.0, 0
    change = length
    while True:
        _move(system, work, change)
        energy, size, slope = _evaluate(system, work, load)
        for i in range(len(mean_step)):
            slope -= 0.0 if load.strain_controlled[i] else load.target[i] * mean_step[i]
        admissible = energy < math.inf
        too_far = ~admissible | (~approaching & (slope > _TUNING.overshoot * decrement))
        too_short = ~approaching & (length < 1.0) & (slope < -_TUNING.undershoot * decrement)
        missed = too_far | (too_short & (searches < _TUNING.most_extensions))
        retry = moving & (~admissible | (missed & (decrement > _TUNING.flat * energy)))
        if not any_lane(retry) or searches >= _TUNING.most_searches:
            break
        low, high = where(too_far, low, length), where(too_far, length, high)
        secant = where(admissible, decrement / (decrement + slope), 0.5)
        better = where(low > 0.0, 0.5 * (low + high), length * max(min(secant, 0.5), 0.1))
        change, length = where(retry, better - length, 0.0), where(retry, better, length)
        searches += 1
    return length, energy, size


@inlined
def _new_shift(shift: Real, length: Real, active: Real) -> Real:
    """Flat directions, as in perfect plasticity, give huge steps; a shift stiffens them."""
    relaxed = where(shift > 1e-14, 0.1 * shift, 0.0)
    stiffer = where(length < 0.1, max(10.0 * shift, 1e-9), shift)
    return where(active, where(length < 1.0, stiffer, relaxed), 0.0)


@inlined
def _newton_step(
    system: System, work: Workspace, load: Load, iterate: _Iterate, keep: bool, previous: Real
) -> tuple[Real, Real, bool]:
    """Solve for the step; if `keep`, with the last tangent while that lowers the decrement fast.

    Returns the decrement, whether that is negligible, and whether the tangent is new.
    """
    options, shift, active = system.options, iterate.shift, iterate.active
    # Tangents in lanes go to a structural solver's Newton iteration, which needs few digits.
    exact = options.exact_tangent and len(system.dims.lanes) == 1
    anew = not (keep and _keeps_tangents(system) and all_lanes(shift == 0.0))
    while True:
        decrement = condense(system.structure, system.dims, work, shift, anew, exact)
        decrement += _mean_step(system, work, load, iterate.approaching, shift)
        small = decrement <= _negligible(system, work, iterate.energy, iterate.size)
        unsolved = active & ~_converged(iterate, small)
        slow = any_lane(unsolved & ~(decrement < options.contraction * previous))
        if anew or not (slow or (options.exact_tangent and not any_lane(unsolved))):
            break
        anew = True
    return decrement, small, anew


@inlined
def _keeps_tangents(system: System) -> bool:
    """The BFGS update of an old tangent needs a symmetric one."""
    return system.options.contraction > 0 and is_symmetric(system.dims)


@inlined
def _converged(iterate: _Iterate, small: Real) -> Real:
    return iterate.active & ~iterate.approaching & small & (iterate.shift == 0.0)


@inlined
def _take_last_step(work: Workspace, mean_row: int, load: Load) -> None:
    """Apply the last, tiny Newton step to the means, which squares their error at no cost."""
    mean, step = work.strain[mean_row], work.strain_step[mean_row]
    for i in range(len(mean)):
        mean[i] = load.target[i] if load.strain_controlled[i] else mean[i] + step[i]
        stress = work.stress[mean_row, i] + dot(work.tangent[mean_row, i], step)
        work.stress[mean_row, i] = stress if load.strain_controlled[i] else load.target[i]


@inlined
def _negligible(system: System, work: Workspace, energy: Real, size: Real) -> Real:
    """The decrement that may remain in equilibrium."""
    mean_row, stiffest = system.sizes.rows - 1, system.points.modulus
    # A stress without strain has energy too. A law that stiffens must not inflate this scale.
    modulus = zero(system.dims.lanes) + stiffest
    for i in range(len(system.dims.strain)):
        modulus = max(modulus, abs(work.tangent[mean_row, i, i]))
    energy += dot(work.stress[mean_row], work.stress[mean_row]) / modulus
    return system.options.tolerance * energy + _TUNING.round_off * stiffest * size


@inlined
def _move(system: System, work: Workspace, length: Real) -> None:
    still, mean_row = length == 0.0, system.sizes.rows - 1
    for i in range(len(system.dims.strain)):
        work.strain[mean_row, i] += where(still, 0.0, length * work.strain_step[mean_row, i])
    for i in range(system.sizes.unknowns):
        work.unknowns[i] += where(still, 0.0, length * work.step[i])


@inlined
def _evaluate(system: System, work: Workspace, load: Load) -> tuple[Real, Real, Real]:
    """Update the points. Returns the means of |σ · ε|, of |ε|² and of σ · (the step in ε)."""
    dims, points = system.dims, system.points
    spread(system.structure, dims, work)
    energy, size = zero(dims.lanes), zero(dims.lanes)
    undeformed, done = rows(points.undeformed, 0.0, ()), 0
    for point in range(len(points.phase)):
        strain, stress, tangent = work.strain[point], work.stress[point], work.tangent[point]
        if done <= point:
            done = point + respond_in_packs(system.structure, system, work, load, point)
        if done <= point:
            old = tail(work.old_state, points.state_start[point])
            new = tail(work.new_state, points.state_start[point])
            Q = rotation_of(system.structure, dims, work, points.rotation, point)
            point_response(system, point, load, (strain, old, Q), (stress, tangent, new))
        weight, work_done = points.weight[point], zero(dims.lanes)
        for i in range(len(strain)):
            work_done += abs(stress[i] * (strain[i] - undeformed[i]))
        energy += weight * work_done
        size += weight * dot(strain, strain)
    folded_energy, slope = gather(system.structure, dims, work, points.weight, load.temperature)
    mean = work.strain[system.sizes.rows - 1]
    return energy + folded_energy, max(size, dot(mean, mean)), slope


@inlined
def _mean_step(system: System, work: Workspace, load: Load, approaching: Real, shift: Real) -> Real:
    """Solve for the step in the mean strain. Returns its part of the decrement."""
    mean = system.sizes.rows - 1
    C, step = work.tangent[mean], work.strain_step[mean]
    controlled, target = load.strain_controlled, load.target
    factors, residual = scratch(C, (C, C)), scratch(C, (C,))
    correction = scratch(C, (C,))
    for i in range(len(C)):
        gap = where(approaching, target[i] - work.strain[mean, i], 0.0)
        step[i] = gap if controlled[i] else 0.0
    for i in range(len(C)):
        residual[i] = 0.0 if controlled[i] else target[i] - work.stress[mean, i] - dot(C[i], step)
    factorize_mixed(system.dims, C, controlled, shift, factors)
    copy(residual, correction, len(C))
    solve(factors, correction)
    for i in range(len(C)):
        step[i] += correction[i]
    return newton_decrement(residual, correction, len(C), is_symmetric(system.dims))
