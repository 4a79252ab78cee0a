"""Temperature effects for any law: tables, a shift of time, and expansion at finite strain."""

import math
from typing import Any

from dmn.kernels.algebra import determinant, dot, multiply
from dmn.kernels.blocks import Block, call, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import where
from dmn.laws.shift import shift_factor

MOST_PARAMETERS = 4096
MOST_VARIABLES = 512
"""A law with tables is limited in both, because its scratch arrays have a fixed size."""
MARGIN = 1.0
_PARAMETERS, _VARIABLES, _SIZE_3 = (0,) * MOST_PARAMETERS, (0,) * MOST_VARIABLES, (0, 0, 0)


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
    """Call a law with its parameters evaluated at the temperature, once for each distinct lane.

    `parameters` start with five counts: lanes, the law's variables, those that scale with a
    modulus, varying relaxation times, and pieces of the shift. Then come the start and end of each
    scaled variable, the column of each time, those pieces, and a table of the expansion, the
    moduli and the law over the temperature.

    With any of the last three, the state ends with the last temperature. It counts from `MARGIN`
    below the table's start, so it is zero only before the first step.
    """
    width, variables, size = int(parameters[0]), int(parameters[1]), len(strain)
    scaled, timed, pieces = int(parameters[2]), int(parameters[3]), int(parameters[4])
    spans, has_history = tail(parameters, 5), scaled + timed + pieces > 0
    columns, shift = tail(spans, 2 * scaled), tail(spans, 2 * scaled + timed)
    table = tail(shift, 4 * pieces)
    row, earlier = scratch(dt, (_PARAMETERS,)), scratch(dt, (_PARAMETERS,))
    law_strain, law_stress = scratch(strain, (strain,)), scratch(strain, (strain,))
    law_tangent, temperatures = scratch(strain, (strain, strain)), scratch(strain, ((0, 0),))
    old_state, law_state = scratch(strain, (_VARIABLES,)), scratch(strain, (_VARIABLES,))
    origin, by_lane, law = table[3] - MARGIN, rows(temperatures, dt, ()), tail(row, size + scaled)
    temperatures[0] = temperatures[1] = temperature
    if has_history:
        law_state[variables] = temperature - origin
        stepped = (state[variables] > 0.0) & (state[variables] != law_state[variables])
        temperatures[1] = where(stepped, state[variables] + origin, temperature)
    for lane in range(width):
        rise, last = by_lane[lane], by_lane[width + lane]
        if lane and rise == by_lane[lane - 1] and last == by_lane[width + lane - 1]:
            continue
        evaluate_table(table, rise, row)
        for i in range(size):
            law_strain[i] = strain[i] - row[i] * temperature
        for i in range(variables):
            old_state[i] = state[i]
        if last != rise:
            evaluate_table(table, last, earlier)
            for k in range(scaled):
                ratio = row[size + k] / earlier[size + k] if earlier[size + k] > 0.0 else 1.0
                for i in range(int(spans[2 * k]), int(spans[2 * k + 1])):
                    old_state[i] = ratio * state[i]
            for k in range(timed):
                row[int(columns[k])] = _mean_time(earlier[int(columns[k])], row[int(columns[k])])
        reduced = dt
        if pieces:
            reduced /= _mean_time(
                shift_factor(shift, pieces, last), shift_factor(shift, pieces, rise)
            )
        given = tail(law, 1), law_strain, old_state, reduced, law_stress, law_tangent, law_state
        call(int(law[0]), (*given, temperature))
        matching = ((temperature == rise) & (temperatures[1] == last)) | (lane == 0)
        for i in range(size):
            stress[i] = where(matching, law_stress[i], stress[i])
            for j in range(size):
                tangent[i, j] = where(matching, law_tangent[i, j], tangent[i, j])
        for i in range(variables + 1 if has_history else variables):
            new_state[i] = where(matching, law_state[i], new_state[i])


@inlined
def _mean_time(first: float, second: float) -> float:
    """The constant relaxation time that relaxes as much in a step as a log-linear one."""
    growth = math.log(second / first)
    return second * growth / math.expm1(growth) if growth != 0.0 else second


@inlined
def evaluate_table(table: Block, rise: float, row: Block) -> None:
    """Fill in the row of parameters at a temperature, from `PiecewiseParabolas.flat`."""
    count, columns, logarithmic = int(table[0]), int(table[1]), int(table[2])
    ends, low, high = tail(table, 3), 0, count
    while high > low + 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ends[middle] <= rise else (low, middle)
    share = min(max((rise - ends[low]) / max(ends[high] - ends[low], 1e-300), 0.0), 1.0)
    piece = tail(ends, count + 1 + 3 * columns * low)
    for i in range(columns):
        row[i] = piece[i] + share * (piece[columns + i] + share * piece[2 * columns + i])
    log_columns = tail(ends, count + 1 + 3 * columns * count)
    for k in range(logarithmic):
        row[int(log_columns[k])] = math.exp(row[int(log_columns[k])])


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
    """Call a law on F (I + α ΔT)⁻¹, in 3D as the thickness expands too. α starts `parameters`."""
    d, shape = len(strain), (_SIZE_3, _SIZE_3)
    F, Fe, P = scratch(strain, shape), scratch(strain, shape), scratch(strain, shape)
    Ft_inv, A = scratch(strain, shape), scratch(strain, shape + shape)
    for i in range(3):
        for j in range(3):
            F[i, j] = strain[i, j] if max(i, j) < d else 1.0 * (i == j)
            Fe[i, j] = 1.0 * (i == j) + parameters[3 * i + j] * temperature
    inverse = 1.0 / determinant(Fe, Ft_inv)
    for i in range(3):
        for j in range(3):
            Ft_inv[i, j] *= inverse
    multiply(F, Ft_inv, Fe)
    call(int(parameters[9]), (tail(parameters, 10), Fe, state, dt, P, A, new_state, temperature))
    partial = scratch(strain, (_SIZE_3,))
    for i in range(d):
        for k in range(d):
            stress[i, k] = dot(P[i], Ft_inv[k])
            for n in range(d):
                for a in range(3):
                    partial[a] = dot(A[i, a, k], Ft_inv[n])
                for j in range(d):
                    tangent[i, j, k, n] = dot(partial, Ft_inv[j])
