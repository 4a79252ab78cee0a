"""The return mapping, for any hardening, yield surface, back stresses and rate law."""

import math
from typing import Any, NamedTuple

from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block, rows, scratch, split, tail
from dmn.kernels.jit import called, inlined
from dmn.kernels.lanes import any_lane, where
from dmn.laws.elasticity.isotropic import deviator, isotropic_entry, trace
from dmn.laws.flow.back_stresses import recall, resistance
from dmn.laws.flow.hardening import plastic_state, yield_stress_at
from dmn.laws.flow.rates import can_flow, flow_stress, hardens_with_time, weighted_duration
from dmn.laws.flow.surfaces import flow_compliance, returned, surface_of


class _Tuning(NamedTuple):
    precision: float = 1e-13
    """A residual below this share of the stress is round-off."""
    least_multiplier: float = 1e-200
    """λ stays positive, because the iteration works on its logarithm."""
    most_iterations: int = 100
    """If λ has not converged by then, the stress is NaN, which tells the solver of the failure."""


_TUNING = _Tuning()


def flow_update(
    parameters: Any, strain: Any, state: Any, dt: float, stress: Any, tangent: Any, new_state: Any
) -> None:
    """`parameters` are K and G, then those of the surface, rate, back stresses and hardening.

    It solves for the plastic multiplier λ at which the drop in stress and the rise in flow stress
    add up to the trial excess. Both are nearly powers of λ, so Newton's method uses logarithms.
    """
    (K, G, others), size = split(parameters, 2), len(strain)
    surface, rate = surface_of(others, K)
    m = surface.m
    old, new = plastic_state(state), plastic_state(new_state)
    p = old.equivalent[0]
    # After the plastic strain come the back stresses, or else the time since the start.
    old_rest, new_rest, duration = tail(old.strain, size), tail(new.strain, size), dt + 0.0 * p
    terms = tail(rate, 4 if hardens_with_time(rate) else 3)
    if hardens_with_time(rate):
        duration = weighted_duration(rate, old_rest[0], dt)
        new_rest[0] = old_rest[0] + dt
    hardening, back = (tail(terms, 1 + 2 * int(terms[0])), rows(old_rest, state, (strain,)))
    vectors = scratch(strain, ((0, 0, 0), strain))
    trial, direction, dn = vectors[0], vectors[1], vectors[2]
    volume = trace(strain) - trace(old.strain)
    for i in range(size):
        trial[i] = 2.0 * G * (deviator(strain, i) - deviator(old.strain, i))
    zero, I_trial = 0.0 * volume, 3.0 * K * volume
    q, D, drive = _deviatoric(terms, G, back, zero, zero, vectors)
    end, (threshold, slope) = (
        returned(surface, zero, I_trial, q, zero),
        yield_stress_at(hardening, p),
    )
    start, excess = end.equivalent, end.equivalent - threshold
    # A point left on the yield surface by the last step must not flow through round-off.
    tol = _TUNING.precision * (start + abs(I_trial) * (m - 1.0))
    yielding = (excess > 3.0 * tol) & can_flow(rate, dt)
    lam = where(yielding, excess / (D * max(threshold, 0.1 * start)), 0.0)
    unfinished, low, high = yielding, zero, zero + math.inf
    log_duration = math.log(max(duration, 1e-300))
    for iteration in range(_TUNING.most_iterations):
        if not any_lane(unfinished):
            break
        q, D, drive = _deviatoric(
            terms, G, back, lam / m, lam * q / m if iteration else zero, vectors
        )
        end = returned(surface, lam, I_trial, q, -D * q / (m + D * lam))
        flow = max(end.flow, 1e-300)
        needed, slope = flow_stress(rate, log_duration, flow, yield_stress_at(hardening, p + flow))
        residual = end.equivalent - needed
        unfinished = (
            yielding & (abs(residual) > tol) & ((residual > 0.0) | (lam > _TUNING.least_multiplier))
        )
        low, high = where(residual > 0.0, lam, low), where(residual > 0.0, high, lam)
        removed = max(excess - residual, 0.01 * tol)
        growth = lam * (slope * end.flow_slope - end.equivalent_slope)
        step = min(math.log(excess / removed) * removed / growth, 5.0)
        guess = max(lam * math.exp(step), _TUNING.least_multiplier)
        inside = (guess > low) & (guess < high) & (iteration < 12 or iteration % 2 == 0)
        bounded = (low > 0.0) & (high < math.inf)
        guess = where(bounded & ~inside, math.sqrt(low) * math.sqrt(high), guess)
        lam = where(unfinished, guess, lam)

    x, dilatation = lam * q / m, lam * end.dilatation
    qq, qI, Iq, II = flow_compliance(surface, lam, end, q, (D, slope))
    qq, qI = where(yielding, qq, 0.0), where(yielding, qI, 0.0)
    Iq, II = where(yielding, Iq, 0.0), where(yielding, II, 0.0)
    shrink = 3.0 * G * where(drive > 1e-100, x / drive, lam / (m + D * lam))
    new.equivalent[0] = p + end.flow
    for i in range(size):
        dn[i] = 2.0 * G * (direction[i] + dn[i])
        new.strain[i] = old.strain[i] + x * direction[i] + (dilatation if i < 3 else 0.0)
        stress[i] = trial[i] - 2.0 * G * x * direction[i] + (end.trace / 3.0 if i < 3 else 0.0)
        stress[i] = where(unfinished, math.nan, stress[i])
    for i in range(size):
        for j in range(size):
            first, second = 3.0 * K if i < 3 else 0.0, 3.0 * K if j < 3 else 0.0
            entry = isotropic_entry(K, G * (1.0 - shrink), i, j) - qq * dn[i] * dn[j]
            entry += (4.0 / 3.0) * G * shrink * direction[i] * direction[j]
            tangent[i, j] = entry - qI * dn[i] * second - first * (Iq * dn[j] + II * second)
    _update_back_stresses(terms, x, direction, back, rows(new_rest, back, (strain,)))


@called
def _deviatoric(
    terms: Block, G: float, back: Block, compliance: Real, x: Real, vectors: Block
) -> tuple[Real, Real, Real]:
    """Solve x = `compliance` · q(x) from the guess x, and return `resistance` there."""
    q, D, drive = x, x, x
    for _ in range(_TUNING.most_iterations):
        q, D, drive = resistance(terms, G, vectors[0], back, x, vectors[1], vectors[2])
        q = max(q + D * x, 0.0) / (1.0 + compliance * D)
        change, x = compliance * q - x, compliance * q
        if terms[0] == 0 or not any_lane(D * abs(change) > _TUNING.precision * drive):
            break
    return q, D, drive


@inlined
def _update_back_stresses(terms: Block, x: Real, direction: Block, old: Block, new: Block) -> None:
    for k in range(int(terms[0])):
        C, gamma, _ = split(tail(terms, 1 + 2 * k), 2)
        decay, mean = recall(gamma * x)
        for i in range(len(direction)):
            new[k, i] = decay * old[k, i] + (2.0 / 3.0) * C * x * mean * direction[i]
