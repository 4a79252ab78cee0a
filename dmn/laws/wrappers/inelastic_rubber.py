"""Mullins softening, a Prony series and friction, on any rubber's isochoric stress.

With η the softening, and M the branches' history stress, the stress over a step derives from

    K/2 (J − 1)² + share · ∫ η dW̄ + ½ M : C̄

A law whose energy W is not split adds W − W̄ − K/2 (J − 1)², times the share that never relaxes.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, column_dot, columns_dot, determinant, dot, multiply
from dmn.kernels.blocks import Block, call, rows, scratch, split, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import where
from dmn.laws.base import law_components
from dmn.laws.elasticity.friction import friction_update
from dmn.laws.elasticity.invariants import (
    SPACE,
    add_isochoric,
    isochoric_invariants,
    volumetric_response,
)
from dmn.laws.elasticity.prony import decay_factors
from dmn.laws.elasticity.rubber import Rubber
from dmn.laws.state import total_size
from dmn.laws.wrappers.hencky import hencky

_INVERSE_ROOT_PI = 1 / math.sqrt(math.pi)
_LEAST_ENERGY = 1e-10
"""Below this share of the shear modulus, a rubber counts as at rest."""


def rubber_parameters(
    law: Rubber, dim: int, link: Callable[[Callable[..., None], tuple[int, ...]], int], energy: bool
) -> Array:
    """The parameters of `inelastic_rubber` or, with `energy`, of `rubber_energy`."""
    (prony, mullins, payne), isochoric, shape = law.inelasticity, law.in_split_form(), (dim, dim)
    lasting = max(1 - sum(g for g, _, _ in prony), 0.0)
    whole = law.energy_kernel if energy else law.update
    size, friction = total_size(law.state_variables(dim)), [0.0]
    before = size - bool(payne) * (1 + len(payne) * law_components(dim))
    if payne:
        sliders = link(friction_update, (law_components(dim),)), len(payne), *np.ravel(payne)
        friction = [link(hencky, shape), -1, size - before, True, *sliders]
    addresses = (
        0 if energy else link(isochoric.update, shape),
        link(isochoric.energy_kernel, shape) if energy or mullins else 0,
    )
    parts = (
        [*addresses, *isochoric.constants(0.0)],
        [0.0] if isochoric is law else [link(whole, shape), *law.parameters(dim)],
        friction,
        [len(prony), *(value for g, _, time in prony for value in (g, time))],
    )
    softening = (mullins.r, mullins.m, mullins.beta) if mullins else (0, 0, 0)
    starts = np.cumsum([len(part) for part in parts[:-1]])
    return np.concatenate([law.moduli, [lasting, *softening, before], starts, *parts])


class _Parts(NamedTuple):
    """Each law is its address, or 0 if there is none, and then its parameters."""

    K: float
    G: float
    lasting: float
    softening: tuple[float, float, float]
    friction_start: int
    """Where the state of the friction starts. Before it is any largest energy."""
    isochoric: Block
    """It has two addresses: of its update and of its energy."""
    whole: Block
    friction: Block
    series: Block


@inlined
def _parts(parameters: Block) -> _Parts:
    K, G, lasting, r, m, beta, before, whole, friction, series, laws = split(parameters, 10)
    others = tail(laws, int(whole)), tail(laws, int(friction)), tail(laws, int(series))
    return _Parts(K, G, lasting, (r, m, beta), int(before), laws, *others)


def inelastic_rubber(
    parameters: Any,
    strain: Any,
    state: Any,
    dt: float,
    stress: Any,
    tangent: Any,
    new_state: Any,
    temperature: Any,
) -> None:
    parts, F, d = _parts(parameters), strain, len(strain)
    H, P, A = scratch(F, (F, F)), scratch(F, (F, F)), scratch(F, (F, F, F, F))
    J, unsplit = determinant(F, H), parts.lasting if parts.whole[0] > 0 else 0.0
    volumetric_response((1.0 - unsplit) * parts.K, F, H, J, stress, tangent)
    eta, slope, share, W = 1.0 + 0.0 * J, 0.0 * J, 1.0, scratch(F, ((0,),))
    if parts.softening[0] > 0:
        given = tail(parts.isochoric, 2), F, state, dt, P, A, W, temperature
        call(int(parts.isochoric[1]), given)
        largest = max(state[parts.friction_start - 1], W[0])
        new_state[parts.friction_start - 1] = largest
        eta, slope, _ = _softening(parts.softening, W[0], largest)
    call(int(parts.isochoric[0]), (tail(parts.isochoric, 2), F, state, dt, P, A, W, temperature))
    if parts.series[0] > 0:
        share = _relax(parts.series, dt, (F, H, J), (eta, P), (state, new_state), stress, tangent)
    _add(share * eta - unsplit, P, A, stress, tangent)
    for i in range(d if parts.softening[0] > 0 else 0):
        for j in range(d):
            for k in range(d):
                for n in range(d):
                    tangent[i, j, k, n] += share * slope * P[i, j] * P[k, n]
    if parts.whole[0] > 0:
        call(int(parts.whole[0]), (tail(parts.whole, 1), F, state, dt, P, A, W, temperature))
        _add(unsplit, P, A, stress, tangent)
    if parts.friction[0] > 0:
        old, new = tail(state, parts.friction_start), tail(new_state, parts.friction_start)
        call(int(parts.friction[0]), (tail(parts.friction, 1), F, old, dt, P, A, new, temperature))
        _add(1.0, P, A, stress, tangent)


def rubber_energy(
    parameters: Any,
    strain: Any,
    state: Any,
    dt: float,
    stress: Any,
    tangent: Any,
    new_state: Any,
    temperature: Any,
) -> None:
    """Write the energy that unloading would give back to `new_state[0]`.

    A Prony branch holds that of the instantaneous law times the square of its share of the stress.
    This is exact at small strain, and just after a sudden load.
    """
    parts, F = _parts(parameters), strain
    H, C, W = scratch(F, (F, F)), scratch(F, (SPACE, SPACE)), scratch(F, ((0,),))
    J, unsplit = determinant(F, H), parts.lasting if parts.whole[0] > 0 else 0.0
    volumetric_response(parts.K, F, H, J, stress, tangent)
    given = tail(parts.isochoric, 2), F, state, dt, stress, tangent, W, temperature
    call(int(parts.isochoric[1]), given)
    total = 0.5 * (1.0 - unsplit) * parts.K * (J - 1.0) * (J - 1.0) - unsplit * W[0]
    eta, held = 1.0 + 0.0 * J, W[0]
    if parts.softening[0] > 0:
        eta, _, held = _softening(parts.softening, held, max(state[parts.friction_start - 1], held))
    total += parts.lasting * held
    if parts.series[0] > 0:
        stresses, least = rows(state, C, (C, C)), _LEAST_ENERGY * parts.G
        isochoric_invariants(F, J, C)
        ratio = (held + least) / (_square(stresses[0], C) + 4.0 * least * eta * parts.G)
        for branch in range(1, 1 + int(parts.series[0])):
            total += (
                ratio * _square(stresses[branch], C) / max(parts.series[2 * branch - 1], 1e-300)
            )
    if parts.whole[0] > 0:
        given = tail(parts.whole, 1), F, state, dt, stress, tangent, W, temperature
        call(int(parts.whole[0]), given)
        total += unsplit * W[0]
    new_state[0] = total + state[parts.friction_start] if parts.friction[0] > 0 else total


@inlined
def _softening(constants: Any, W: Real, largest: Real) -> tuple[Real, Real, Real]:
    """η, its derivative by W, and its integral from 0 to W."""
    r, m, beta = constants
    width = max(m + beta * largest, 1e-150)
    x, at_rest = (largest - W) / width, largest / width
    erf, bell = math.erf(x), _INVERSE_ROOT_PI * math.exp(-x * x)
    lost = at_rest * math.erf(at_rest) + _INVERSE_ROOT_PI * math.exp(-at_rest * at_rest)
    slope = where(x > 0.0, 2.0 * bell / (r * width), 0.0)
    return 1.0 - erf / r, slope, W - width * (lost - x * erf - bell) / r


@inlined
def _relax(
    series: Block, dt: float, deformation: Any, law: Any, states: Any, P: Block, tangent: Block
) -> float:
    """Update the branches, and add their history's stress. Returns the unrelaxed share.

    `deformation` is F, its cofactor and J; `law` is η and the isochoric stress. The branches follow
    the deviator of the second Piola-Kirchhoff stress of C̄, as in Simo's model.
    """
    (F, H, J), (eta, isochoric), d, share = deformation, law, len(P), 1.0
    C, M = scratch(F, (SPACE, SPACE)), scratch(F, (SPACE, SPACE))
    old, new = rows(states[0], C, (C, C)), rows(states[1], C, (C, C))
    scale = isochoric_invariants(F, J, C)[0]
    factor, in_plane = eta / (scale * J), 0.0 * J
    for i in range(3):
        for j in range(3):
            new[0, i, j] = factor * columns_dot(H, i, isochoric, j) if max(i, j) < d else 0.0 * J
            M[i, j], in_plane = 0.0, in_plane + new[0, i, j] * C[i, j]
    if d == 2:
        new[0, 2, 2] = -in_plane / scale
    for branch in range(1, 1 + int(series[0])):
        g, relaxation_time, _ = split(tail(series, 2 * branch - 1), 2)
        kept, gained = decay_factors(dt / relaxation_time)
        share -= g * (1.0 - gained)
        for i in range(3):
            for j in range(3):
                history = kept * old[branch, i, j] - g * gained * old[0, i, j]
                new[branch, i, j] = history + g * gained * new[0, i, j]
                M[i, j] += history
    gradient, hessian = scratch(F, (F, F)), scratch(F, (F, F, F, F))
    for i in range(d):
        for j in range(d):
            gradient[i, j] = column_dot(M, j, F[i])
            for k in range(d):
                for n in range(d):
                    hessian[i, j, k, n] = M[j, n] if i == k else 0.0
    energy = 0.5 * (dot(M[0], C[0]) + dot(M[1], C[1]) + dot(M[2], C[2]))
    term = energy, scale, -2.0 / 3.0, 1.0 + 0.0 * J, 0.0 * J
    add_isochoric(term, gradient, hessian, H, J, P, tangent)
    return share


@inlined
def _square(S: Block, C: Block) -> Real:
    """The squared norm of Kirchhoff's stress."""
    product = scratch(C, (C, C))
    multiply(S, C, product)
    total = column_dot(product, 0, product[0])
    return total + column_dot(product, 1, product[1]) + column_dot(product, 2, product[2])


@inlined
def _add(factor: Real, P: Block, A: Block, stress: Block, tangent: Block) -> None:
    for i in range(len(P)):
        for j in range(len(P)):
            stress[i, j] += factor * P[i, j]
            for k in range(len(P)):
                for n in range(len(P)):
                    tangent[i, j, k, n] += factor * A[i, j, k, n]
