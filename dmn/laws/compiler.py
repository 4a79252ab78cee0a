"""Turning a law's `update` into a C function, which the solvers call by its address.

So a new law needs no change to the solvers, and does not make them compile again.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from dmn.base.errors import InputError
from dmn.kernels.blocks import OPEN, Block, rows
from dmn.kernels.jit import OPTIONS, c_function
from dmn.kernels.lanes import lanes
from dmn.laws.base import Law, law_components
from dmn.laws.void import Void


def law_address(law: Law, dim: int, finite: bool, width: int) -> int:
    """The address of `law.update`, compiled for `width` points at once."""
    if law.vectorized:
        tensors = finite and not isinstance(law, Void)
        size = dim * dim if finite else law_components(dim)
        return _compile_vectorized(law.update, (dim, dim) if tensors else (size,), width).address
    sizes = len(law.parameters(dim)), law.state_size(dim)
    try:
        return _compile_plain(law.update, dim, finite, width, *sizes).address
    except numba.core.errors.NumbaError as error:
        raise InputError(f"numba cannot compile {type(law).__name__}.update: {error}") from None


def _signature(real: Any, shape: tuple[int, ...]) -> Any:
    vector, state = Block(real, shape), Block(real, (OPEN,))
    parameters = Block(types.float64, (OPEN,))
    return types.void(
        parameters, vector, state, types.float64, vector, Block(real, shape + shape), state
    )


@cache
def _compile_vectorized(update: Callable[..., None], shape: tuple[int, ...], width: int) -> Any:
    return c_function(update, _signature(types.float64 if width == 1 else lanes, shape))


@cache
def _compile_plain(
    update: Callable[..., None], dim: int, finite: bool, width: int, constants: int, variables: int
) -> Any:
    """Wrap a law written for numpy arrays in 3D, calling it once for each lane."""
    compiled_update = numba.njit(boundscheck=True, **OPTIONS)(update)
    shape = (3, 3) if finite else (6,)
    at_rest = np.eye(3).ravel() if finite else np.zeros(6)
    full, tangent_shape = len(at_rest), shape + shape
    kept = np.arange(full) if dim == 3 else np.array([0, 1, 3, 4] if finite else [0, 1, 2, 5])
    size, lane_axis = len(kept), (0,) * width

    def by_lane(
        parameters: Any,
        strain: Any,
        state: Any,
        dt: float,
        stress: Any,
        tangent: Any,
        new_state: Any,
    ) -> None:
        strains, stresses = rows(strain, dt, (lane_axis,)), rows(stress, dt, (lane_axis,))
        old, new = rows(state, dt, (lane_axis,)), rows(new_state, dt, (lane_axis,))
        tangents = rows(tangent, dt, (lane_axis,))
        own_parameters = np.array([parameters[i] for i in range(constants)])
        for lane in range(width):
            own_strain, own_state = at_rest.copy(), np.empty(variables)
            for i in range(size):
                own_strain[kept[i]] = strains[i, lane]
            for i in range(variables):
                own_state[i] = old[i, lane]
            own_stress, own_tangent = np.zeros(full), np.zeros((full, full))
            own_new_state = own_state.copy()
            try:
                compiled_update(
                    own_parameters,
                    own_strain.reshape(shape),
                    own_state,
                    dt,
                    own_stress.reshape(shape),
                    own_tangent.reshape(tangent_shape),
                    own_new_state,
                )
            except Exception:
                # An exception cannot cross a C call; NaN makes the solver report a failure.
                own_stress[:] = np.nan
            for i in range(size):
                stresses[i, lane] = own_stress[kept[i]]
                for j in range(size):
                    tangents[i * size + j, lane] = own_tangent[kept[i], kept[j]]
            for i in range(variables):
                new[i, lane] = own_new_state[i]

    return numba.cfunc(_signature(types.float64, (size,)), **OPTIONS)(by_lane)
