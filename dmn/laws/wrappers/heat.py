"""What the temperature does to any law: its tables, and its expansion at finite strain."""

import math
from typing import Any

from dmn.kernels.algebra import determinant, dot, multiply
from dmn.kernels.blocks import Block, call, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import where

MOST_PARAMETERS, MOST_VARIABLES = 4096, 512
"""Of a law with tables."""
BELOW = 1.0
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
    """`parameters` are four counts: lanes, the law's variables, those that follow a modulus, and
    relaxation times. Then come the start and the end of each such variable in the state, the column
    of each time, and a table for `_evaluate`. That gives the expansion for each degree, the moduli,
    and the law. Parameters are the same in all lanes, so each temperature takes a call.

    With such variables or times, the state ends with the last temperature, counted from `BELOW` the
    table. So it is zero only before the first step.
    """
    width, variables = int(parameters[0]), int(parameters[1])
    scaled, timed, size = int(parameters[2]), int(parameters[3]), len(strain)
    spans, remembers = tail(parameters, 4), scaled + timed > 0
    columns, table = tail(spans, 2 * scaled), tail(spans, 2 * scaled + timed)
    row, earlier = scratch(dt, (_PARAMETERS,)), scratch(dt, (_PARAMETERS,))
    own_strain, own_stress = scratch(strain, (strain,)), scratch(strain, (strain,))
    own_tangent, heat = scratch(strain, (strain, strain)), scratch(strain, ((0, 0),))
    old_state, own_state = scratch(strain, (_VARIABLES,)), scratch(strain, (_VARIABLES,))
    origin, by_lane, law = table[3] - BELOW, rows(heat, dt, ()), tail(row, size + scaled)
    heat[0] = heat[1] = temperature
    if remembers:
        own_state[variables] = temperature - origin
        stepped = (state[variables] > 0.0) & (state[variables] != own_state[variables])
        heat[1] = where(stepped, state[variables] + origin, temperature)
    for lane in range(width):
        rise, last = by_lane[lane], by_lane[width + lane]
        if lane and rise == by_lane[lane - 1] and last == by_lane[width + lane - 1]:
            continue
        _evaluate(table, rise, row)
        for i in range(size):
            own_strain[i] = strain[i] - row[i] * temperature
        for i in range(variables):
            old_state[i] = state[i]
        if last != rise:
            _evaluate(table, last, earlier)
            for k in range(scaled):
                ratio = row[size + k] / earlier[size + k] if earlier[size + k] > 0.0 else 1.0
                for i in range(int(spans[2 * k]), int(spans[2 * k + 1])):
                    old_state[i] = ratio * state[i]
            for k in range(timed):
                row[int(columns[k])] = _mean_time(earlier[int(columns[k])], row[int(columns[k])])
        given = tail(law, 1), own_strain, old_state, dt, own_stress, own_tangent, own_state
        call(int(law[0]), (*given, temperature))
        mine = ((temperature == rise) & (heat[1] == last)) | (lane == 0)
        for i in range(size):
            stress[i] = where(mine, own_stress[i], stress[i])
            for j in range(size):
                tangent[i, j] = where(mine, own_tangent[i, j], tangent[i, j])
        for i in range(variables + 1 if remembers else variables):
            new_state[i] = where(mine, own_state[i], new_state[i])


@inlined
def _mean_time(first: float, second: float) -> float:
    """The one that relaxes as much in a step as a time whose logarithm changes evenly."""
    growth = math.log(second / first)
    return second * growth / math.expm1(growth) if growth != 0.0 else second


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
