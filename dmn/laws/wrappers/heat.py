"""What the temperature does to any law: its tables, and its expansion at finite strain."""

from typing import Any

from dmn.kernels.algebra import dot, multiply
from dmn.kernels.blocks import call, rows, scratch, tail
from dmn.kernels.lanes import where
from dmn.laws.hyperelastic import determinant

MOST_ENTRIES = 512
"""Of the parameters and of the state of a law with tables."""
_BUFFER, _SPACE = (0,) * MOST_ENTRIES, (0, 0, 0)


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
    """`parameters` are the numbers of lanes, variables, rows and columns, and then the table.

    A row has its temperature, the expansion for each degree, and the law. Parameters are the same
    in all lanes, so each temperature among them takes a call.
    """
    width, variables, count = int(parameters[0]), int(parameters[1]), int(parameters[2])
    columns, table, size = int(parameters[3]), tail(parameters, 4), len(strain)
    row, heat = scratch(dt, (_BUFFER,)), scratch(strain, ((0,),))
    own_strain, own_stress = scratch(strain, (strain,)), scratch(strain, (strain,))
    own_tangent, own_state = scratch(strain, (strain, strain)), scratch(strain, (_BUFFER,))
    heat[0], by_lane = temperature, rows(heat, dt, ())
    for lane in range(width):
        rise, low, high = by_lane[lane], 0, count - 1
        if lane and rise == by_lane[lane - 1]:
            continue
        while high > low + 1:
            middle = (low + high) // 2
            low, high = (middle, high) if table[middle * columns] <= rise else (low, middle)
        first, second = tail(table, low * columns), tail(table, high * columns)
        share = min(max((rise - first[0]) / max(second[0] - first[0], 1e-300), 0.0), 1.0)
        for i in range(columns):
            row[i] = first[i] + share * (second[i] - first[i])
        for i in range(size):
            own_strain[i] = strain[i] - row[1 + i] * temperature
        given = tail(row, size + 2), own_strain, state, dt, own_stress, own_tangent, own_state
        call(int(row[size + 1]), (*given, temperature))
        mine = (temperature == rise) | (lane == 0)
        for i in range(size):
            stress[i] = where(mine, own_stress[i], stress[i])
            for j in range(size):
                tangent[i, j] = where(mine, own_tangent[i, j], tangent[i, j])
        for i in range(variables):
            new_state[i] = where(mine, own_state[i], new_state[i])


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
