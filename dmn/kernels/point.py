"""A law's response at a point, in the solvers' notation: plane strain or stress, and heat."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dmn.base.physics import MANDEL_OF_LAWS, Array, Physics, conduction, mechanics
from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block, call, rows, scratch
from dmn.kernels.jit import inlined, shared
from dmn.kernels.lanes import any_lane, where
from dmn.kernels.native import translated


class Dims(NamedTuple):
    """The physics at compile time. The lengths of these tuples are the sizes that kernels use."""

    strain: tuple[int, ...]
    """For each of the m components, its index in the vector that laws work on."""
    law: tuple[int, ...]
    space: tuple[int, ...]
    lanes: tuple[int, ...]
    finite: tuple[int, ...]
    """Empty at small strain."""
    unknowns: tuple[int, ...]
    """Those at a node, and so in a laminate's jump."""
    unsymmetric: tuple[int, ...]
    """Empty if every law's tangent is symmetric."""


@cache
def kernel_dims(physics: Physics, width: int, symmetric: bool = True) -> Dims:
    d = physics.of_laws.dim
    if physics.mandel:
        indices = tuple(map(MANDEL_OF_LAWS[d].index, physics.components))
    else:
        indices = tuple(d * i + j for i, j in physics.pairs)
    lengths = max(indices) + 1, physics.dim, width, physics.finite, physics.unknowns, not symmetric
    return Dims(indices, *((0,) * length for length in lengths))


def physics_of(dims: Dims) -> Physics:
    """The inverse of `kernel_dims`, but for any component 33 in 2D."""
    dim = len(dims.space)
    return conduction(dim) if len(dims.unknowns) == 1 else mechanics(dim, len(dims.finite) > 0)


@shared
def is_symmetric(dims: Dims) -> bool:
    return len(dims.unsymmetric) == 0


@inlined
def is_finite(dims: Dims) -> bool:
    return len(dims.finite) > 0


class Materials(NamedTuple):
    """The laws of the phases, a row each."""

    address: Array
    parameters: Array
    expansion: Array
    """Thermal strain per degree, in the laws' components."""
    state_size: Array
    plane_stress: bool


@inlined
def respond(
    dims: Dims,
    materials: Materials,
    phase: int,
    dt: float,
    temperature: Real,
    strain: Block,
    state: Block,
    stress: Block,
    tangent: Block,
    new_state: Block,
) -> None:
    """Fill in stress (m), tangent (m × m) and the new state, from the total strain (m)."""
    indices = dims.strain
    mechanical, law_stress = scratch(strain, (dims.law,)), scratch(strain, (dims.law,))
    law_tangent = scratch(strain, (dims.law, dims.law))
    expansion = rows(materials.expansion, dt, (dims.law,))[phase]
    for i in range(len(mechanical)):
        mechanical[i] = -expansion[i] * temperature
    for i in range(len(indices)):
        mechanical[indices[i]] += strain[i]
    parameters, rise = rows(materials.parameters[phase], dt, ()), scratch(strain, ((0,),))
    rise[0] = temperature
    arguments = (parameters, mechanical, state, dt, law_stress, law_tangent, new_state, rise[0])
    call(materials.address[phase], arguments)
    if len(indices) < len(mechanical) and materials.plane_stress:
        _enforce_plane_stress(materials.address[phase], arguments)
    for i in range(len(indices)):
        stress[i] = law_stress[indices[i]]
        for j in range(len(indices)):
            tangent[i, j] = law_tangent[indices[i], indices[j]]


@inlined
def _enforce_plane_stress(address: int, arguments: tuple[Block, ...]) -> None:
    """Find the ε33 that makes σ33 zero, by bracketed Newton steps, and condense the tangent."""
    strain, stress, tangent = arguments[1], arguments[4], arguments[5]
    low, high = strain[2] - math.inf, strain[2] + math.inf
    size = abs(strain[0]) + abs(strain[1]) + abs(strain[3]) + abs(stress[2] / tangent[2, 2])
    unfinished = size > 0.0
    for iteration in range(80):
        step = -stress[2] / tangent[2, 2]
        unfinished = abs(step) > 1e-13 * size
        if not any_lane(unfinished):
            break
        low, high = where(step > 0.0, strain[2], low), where(step < 0.0, strain[2], high)
        guess = strain[2] + step
        inside = (guess > low) & (guess < high)
        if iteration > 8:
            inside = inside & (high - low == math.inf)
        strain[2] = where(unfinished, where(inside, guess, 0.5 * (low + high)), strain[2])
        call(address, arguments)
    for i in (0, 1, 3):
        coupling = tangent[i, 2] / tangent[2, 2]
        stress[i] = where(unfinished, math.nan, stress[i] - coupling * stress[2])
        for j in (0, 1, 3):
            tangent[i, j] -= coupling * tangent[2, j]


def respond_at_points(
    dims: Dims,
    materials: Materials,
    phases: Array,
    strain: Array,
    state: Array,
    dt: float,
    temperature: float,
) -> tuple[Array, Array, Array]:
    """Stress (n, m), tangent (n, m, m) and new state, of n points with the given phases."""
    count, size = strain.shape
    results = np.empty((count, size)), np.empty((count, size, size)), np.zeros_like(state)
    _respond_at_points(
        dims, materials, phases, float(dt), float(temperature), strain, state, *results
    )
    return results


@translated
def _respond_at_points(
    dims: Dims,
    materials: Materials,
    phases: Array,
    dt: float,
    temperature: float,
    strain: Array,
    state: Array,
    stress: Array,
    tangent: Array,
    new_state: Array,
) -> None:
    m = dims.strain
    for point in range(len(phases)):
        respond(
            dims,
            materials,
            phases[point],
            dt,
            temperature,
            rows(strain, dt, (m,))[point],
            rows(state[point], dt, ()),
            rows(stress, dt, (m,))[point],
            rows(tangent, dt, (m, m))[point],
            rows(new_state[point], dt, ()),
        )


_COMPONENT_INDEX = np.zeros((4, 3, 3), dtype=int)
for _dim in (2, 3):
    _COMPONENT_INDEX[_dim, *np.transpose(mechanics(_dim, True).pairs)] = range(_dim * _dim)


@inlined
def component(dims: Dims, i: int, j: int) -> int:
    """The index of a tensor's entry (i, j) in its vector, at finite strain."""
    return int(_COMPONENT_INDEX[len(dims.space), i, j])
