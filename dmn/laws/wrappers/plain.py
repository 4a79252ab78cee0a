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
) -> Callable[..., None]:
    """`sizes` are those of the law's parameters and state, which it gets as a `record` or an array.

    The parameters are followed by the address of where to note a tangent that is not symmetric,
    the initial state, whether the material's axes are turned, and Q.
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
        tangents, heat = rows(tangent, dt, (lane_axis,)), scratch(temperature, ((0,),))
        heat[0], initial = temperature, tail(parameters, constants + 1)
        turned = initial[variables] > 0
        Q = rows(tail(initial, variables + 1), dt, (full_axis, full_axis))[0]
        own_parameters = np.array([parameters[i] for i in range(constants)])
        for lane in range(width):
            own_strain, own_state = at_rest.copy(), np.empty(variables)
            for i in range(size):
                own_strain[kept[i]] = strains[i, lane]
            for i in range(variables):
                own_state[i] = old[i, lane] + initial[i]
            own_stress, own_tangent = np.zeros(full), np.zeros((full, full))
            own_new_state, given = own_state.copy(), scratch(dt, (full_axis,))
            if turned:
                copy(own_strain, given, full)
                for i in range(full):
                    own_strain[i] = column_dot(Q, i, given)
            try:
                law(
                    own_parameters,
                    own_strain.reshape(shape),
                    own_state,
                    dt,
                    own_stress.reshape(shape),
                    own_tangent.reshape(tangent_shape),
                    own_new_state,
                    rows(heat, dt, ())[lane],
                )
            except Exception:
                # An exception cannot cross a C call; NaN makes the solver report a failure.
                own_stress[:] = np.nan
            if turned:
                copy(own_stress, given, full)
                for i in range(full):
                    own_stress[i] = dot(Q[i], given)
                whole = rows(own_tangent, dt, (full_axis, full_axis))[0]
                transform(Q, whole, whole)
            skew, largest = 0.0, 0.0
            for i in range(size):
                stresses[i, lane] = own_stress[kept[i]]
                for j in range(size):
                    entry, mirrored = own_tangent[kept[i], kept[j]], own_tangent[kept[j], kept[i]]
                    tangents[i * size + j, lane] = 0.5 * (entry + mirrored)
                    skew, largest = max(skew, entry - mirrored), max(largest, abs(entry))
            if skew > _LEAST_SKEW * largest:
                _note(at_address(int(parameters[constants])), skew / largest)
            for i in range(variables):
                new[i, lane] = own_new_state[i] - initial[i]

    return kernel


@inlined
def _note(largest: Block, value: float) -> None:
    """In the kernel itself, numba would drop this store as dead."""
    largest[0] = max(largest[0], value)


def _with_all_arguments(update: Callable[..., None], record: np.dtype[Any] | None) -> Any:
    own = numba.njit(boundscheck=True, **OPTIONS)(update)
    heated = own if takes_temperature(update) else numba.njit(lambda *given: own(*given[:7]))
    if record is None:
        return heated

    def named(*given: Any) -> None:
        old, new = given[2].view(record)[0], given[6].view(record)[0]
        heated(given[0], given[1], old, given[3], given[4], given[5], new, given[7])

    return numba.njit(named)
