"""A user's law, written for numpy arrays in 3D, as the solvers' C function."""

import inspect
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from dmn.base.physics import WITH_THICKNESS, Physics
from dmn.kernels.algebra import column_dot, copy, dot, transform
from dmn.kernels.blocks import Block, at_address, rows, scratch, tail
from dmn.kernels.jit import OPTIONS, inlined

_LEAST_SKEW = 1e-5


def takes_temperature(update: Callable[..., None]) -> bool:
    names = list(inspect.signature(getattr(update, "py_func", update)).parameters)
    return names[7:8] == ["temperature"]


def by_lane(
    update: Callable[..., None],
    physics: Physics,
    width: int,
    sizes: tuple[int, int],
    record: np.dtype[Any] | None,
    symmetric: bool,
) -> Callable[..., None]:
    """A kernel that calls `update` once for each lane. `sizes` are of its parameters and state.

    The law gets its state as a `record`, or as an array. After its parameters come the address for
    recording an unsymmetric tangent, the initial state, a flag for rotated axes, and Q.
    """
    law, (constants, variables) = _with_all_arguments(update, record), sizes
    shape, in_2d = ((3, 3), [0, 1, 3, 4]) if physics.finite else ((6,), WITH_THICKNESS)
    at_rest = np.eye(3).ravel() if physics.finite else np.zeros(6)
    full, tangent_shape = len(at_rest), shape + shape
    kept = np.arange(full) if physics.dim == 3 else np.array(in_2d)
    size, lane_axis, full_axis = len(kept), (0,) * width, (0,) * full

    def kernel(
        parameters: Any,
        strain: Any,
        state: Any,
        dt: float,
        stress: Any,
        tangent: Any,
        new_state: Any,
        temperature: Any,
    ) -> None:
        strains, stresses = rows(strain, dt, (lane_axis,)), rows(stress, dt, (lane_axis,))
        old, new = rows(state, dt, (lane_axis,)), rows(new_state, dt, (lane_axis,))
        tangents, temperatures = rows(tangent, dt, (lane_axis,)), scratch(temperature, ((0,),))
        temperatures[0], initial = temperature, tail(parameters, constants + 1)
        rotated = initial[variables] > 0
        Q = rows(tail(initial, variables + 1), dt, (full_axis, full_axis))[0]
        law_parameters = np.array([parameters[i] for i in range(constants)])
        for lane in range(width):
            law_strain, law_state = at_rest.copy(), np.empty(variables)
            for i in range(size):
                law_strain[kept[i]] = strains[i, lane]
            for i in range(variables):
                law_state[i] = old[i, lane] + initial[i]
            law_stress, law_tangent = np.zeros(full), np.zeros((full, full))
            law_new_state, unrotated = law_state.copy(), scratch(dt, (full_axis,))
            if rotated:
                copy(law_strain, unrotated, full)
                for i in range(full):
                    law_strain[i] = column_dot(Q, i, unrotated)
            try:
                law(
                    law_parameters,
                    law_strain.reshape(shape),
                    law_state,
                    dt,
                    law_stress.reshape(shape),
                    law_tangent.reshape(tangent_shape),
                    law_new_state,
                    rows(temperatures, dt, ())[lane],
                )
            except Exception:
                # An exception cannot cross a C call; NaN makes the solver report a failure.
                law_stress[:] = np.nan
            if rotated:
                copy(law_stress, unrotated, full)
                for i in range(full):
                    law_stress[i] = dot(Q[i], unrotated)
                matrix = rows(law_tangent, dt, (full_axis, full_axis))[0]
                transform(Q, matrix, matrix)
            skew, largest = 0.0, 0.0
            for i in range(size):
                stresses[i, lane] = law_stress[kept[i]]
                for j in range(size):
                    entry, mirrored = law_tangent[kept[i], kept[j]], law_tangent[kept[j], kept[i]]
                    tangents[i * size + j, lane] = 0.5 * (entry + mirrored) if symmetric else entry
                    skew, largest = max(skew, entry - mirrored), max(largest, abs(entry))
            if symmetric and skew > _LEAST_SKEW * largest:
                _store_maximum(at_address(int(parameters[constants])), skew / largest)
            for i in range(variables):
                new[i, lane] = law_new_state[i] - initial[i]

    return kernel


@inlined
def _store_maximum(largest: Block, value: float) -> None:
    """This is a separate function because numba would drop the store as dead in the kernel."""
    largest[0] = max(largest[0], value)


def _with_all_arguments(update: Callable[..., None], record: np.dtype[Any] | None) -> Any:
    jitted = numba.njit(boundscheck=True, **OPTIONS)(update)
    padded = jitted if takes_temperature(update) else numba.njit(lambda *args: jitted(*args[:7]))
    if record is None:
        return padded

    def named(*args: Any) -> None:
        old, new = args[2].view(record)[0], args[6].view(record)[0]
        padded(args[0], args[1], old, args[3], args[4], args[5], new, args[7])

    return numba.njit(named)
