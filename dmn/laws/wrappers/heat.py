"""What the temperature does to any law: its tables, and its expansion at finite strain."""

import math
from typing import Any

from dmn.kernels.algebra import dot, multiply
from dmn.kernels.blocks import Block, call, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import where
from dmn.laws.hyperelastic import determinant

MOST_PARAMETERS, MOST_VARIABLES = 4096, 512
"""Of a law with tables."""
_PARAMETERS, _VARIABLES, _SPACE = (0,) * MOST_PARAMETERS, (0,) * MOST_VARIABLES, (0, 0, 0)


def tabulated(
    parameters: Any,
    strain: Any,
    state: Any,
    dt: float,
    stress: Any,
    tangent: Any,
    new_state: Any,
    temperature: Any,
) -> None:
    """`parameters` are the numbers of lanes, of the law's variables and of those that follow a
    modulus; the start and the end of each of these in the state; and a table for `_evaluate`.

    That gives the expansion for each degree, those moduli, and the law. The state ends with the
    moduli of the last step. Parameters are the same in all lanes, so each temperature takes a call.
    """
    width, variables, scaled = int(parameters[0]), int(parameters[1]), int(parameters[2])
    spans, size = tail(parameters, 3), len(strain)
    row, heat = scratch(dt, (_PARAMETERS,)), scratch(strain, ((0,),))
    own_strain, own_stress = scratch(strain, (strain,)), scratch(strain, (strain,))
    own_tangent = scratch(strain, (strain, strain))
    old_state, own_state = scratch(strain, (_VARIABLES,)), scratch(strain, (_VARIABLES,))
    heat[0], by_lane, law = temperature, rows(heat, dt, ()), tail(row, size + scaled)
    for lane in range(width):
        rise = by_lane[lane]
        if lane and rise == by_lane[lane - 1]:
            continue
        _evaluate(tail(spans, 2 * scaled), rise, row)
        for i in range(size):
            own_strain[i] = strain[i] - row[i] * temperature
        for i in range(variables):
            old_state[i] = state[i]
        for k in range(scaled):
            before = state[variables + k]
            ratio = where(before > 0.0, row[size + k] / before, 1.0)
            for i in range(int(spans[2 * k]), int(spans[2 * k + 1])):
                old_state[i] = ratio * state[i]
            own_state[variables + k] = row[size + k] + 0.0 * before
        given = tail(law, 1), own_strain, old_state, dt, own_stress, own_tangent, own_state
        call(int(law[0]), (*given, temperature))
        mine = (temperature == rise) | (lane == 0)
        for i in range(size):
            stress[i] = where(mine, own_stress[i], stress[i])
            for j in range(size):
                tangent[i, j] = where(mine, own_tangent[i, j], tangent[i, j])
        for i in range(variables + scaled):
            new_state[i] = where(mine, own_state[i], new_state[i])


@inlined
def _evaluate(table: Block, rise: float, row: Block) -> None:
    """`table` has the numbers of pieces, of columns and of logarithmic ones, and then `Pieces`."""
    count, columns, logarithmic = int(table[0]), int(table[1]), int(table[2])
    ends, low, high = tail(table, 3), 0, count
    while high > low + 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ends[middle] <= rise else (low, middle)
    share = min(max((rise - ends[low]) / max(ends[high] - ends[low], 1e-300), 0.0), 1.0)
    piece = tail(ends, count + 1 + 3 * columns * low)
    for i in range(columns):
        row[i] = piece[i] + share * (piece[columns + i] + share * piece[2 * columns + i])
    numbers = tail(ends, count + 1 + 3 * columns * count)
    for k in range(logarithmic):
        row[int(numbers[k])] = math.exp(row[int(numbers[k])])


def expanding(
    parameters: Any,
    strain: Any,
    state: Any,
    dt: float,
    stress: Any,
    tangent: Any,
    new_state: Any,
    temperature: Any,
) -> None:
    """The law sees F (I + α ΔT)⁻¹, in 3D as the thickness expands too. α starts `parameters`."""
    d, shape = len(strain), (_SPACE, _SPACE)
    F, Fe, P = scratch(strain, shape), scratch(strain, shape), scratch(strain, shape)
    back, A = scratch(strain, shape), scratch(strain, shape + shape)
    for i in range(3):
        for j in range(3):
            F[i, j] = strain[i, j] if max(i, j) < d else 1.0 * (i == j)
            Fe[i, j] = 1.0 * (i == j) + parameters[3 * i + j] * temperature
    inverse = 1.0 / determinant(Fe, back)
    for i in range(3):
        for j in range(3):
            back[i, j] *= inverse
    multiply(F, back, Fe)
    call(int(parameters[9]), (tail(parameters, 10), Fe, state, dt, P, A, new_state, temperature))
    half = scratch(strain, (_SPACE,))
    for i in range(d):
        for k in range(d):
            stress[i, k] = dot(P[i], back[k])
            for n in range(d):
                for a in range(3):
                    half[a] = dot(A[i, a, k], back[n])
                for j in range(d):
                    tangent[i, j, k, n] = dot(half, back[j])
