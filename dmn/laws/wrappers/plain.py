"""A user's law, written for numpy arrays in 3D, as the solvers' C function or in an export."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from dmn.base.physics import WITH_THICKNESS, Physics
from dmn.kernels.algebra import column_dot, copy, dot, transform
from dmn.kernels.blocks import Block, at_address, rows, scratch, tail
from dmn.kernels.jit import OPTIONS, inlined
from dmn.kernels.translation.values import Fields, View

_LEAST_SKEW = 1e-5
_DIFFERENCE_STEP = 1e-5
"""A numerical tangent varies the strain by this share of its size, or of `_LEAST_STRAIN`."""
_LEAST_STRAIN = 1e-3


class Form(NamedTuple):
    """All that the kernel of a user's law depends on, but for its `update`."""

    physics: Physics
    width: int
    constants: int
    variables: int
    record: np.dtype[Any] | None
    """The law gets its state as this record or, without one, as an array."""
    symmetric: bool
    numerical_tangent: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return (3, 3) if self.physics.finite else (6,)


def takes_temperature(update: Callable[..., None]) -> bool:
    names = list(inspect.signature(getattr(update, "py_func", update)).parameters)
    return names[7:8] == ["temperature"]


def for_numba(update: Callable[..., None], form: Form) -> Callable[..., None]:
    jitted, record, shape = numba.njit(boundscheck=True, **OPTIONS)(update), form.record, form.shape
    padded = jitted if takes_temperature(update) else numba.njit(lambda *args: jitted(*args[:7]))
    state_of = numba.njit((lambda x: x) if record is None else (lambda x: x.view(record)[0]))

    def evaluate(*args: Any) -> None:
        strain, stress = args[1].reshape(shape), args[4].reshape(shape)
        tangent, old, new = args[5].reshape(shape + shape), state_of(args[2]), state_of(args[6])
        try:
            padded(args[0], strain, old, args[3], stress, tangent, new, args[7])
        except Exception:
            # An exception cannot cross a C call; NaN makes the solver report a failure.
            args[4][:] = np.nan

    return _by_lane(numba.njit(evaluate), form, form.symmetric)


@cache
def for_translator(update: Callable[..., None], form: Form) -> Callable[..., None]:
    def state_of(view: View) -> View | Fields:
        if form.record is None or form.record.fields is None:
            return view
        places = form.record.fields.items()
        return Fields({name: view.moved(at // 8, kind.shape) for name, (kind, at, *_) in places})

    def arguments(*args: Any) -> tuple[Any, ...]:
        strain, stress = args[1].moved(0, form.shape), args[4].moved(0, form.shape)
        tangent, old, new = args[5].moved(0, 2 * form.shape), state_of(args[2]), state_of(args[6])
        given = args[0], strain, old, args[3], stress, tangent, new, args[7]
        return given[: 7 + takes_temperature(update)]

    def evaluate(*args: Any) -> None:
        raise NotImplementedError

    vars(evaluate)["translation"] = lambda call, *args: call(update, *arguments(*args))
    return _by_lane(evaluate, form, False)


def _by_lane(evaluate: Callable[..., None], form: Form, notes_skew: bool) -> Callable[..., None]:
    """A kernel that calls `evaluate` for each lane, with flat arrays in the law's material axes.

    After the law's parameters come the address for noting an unsymmetric tangent, the initial
    state, a flag for rotated axes, and Q.
    """
    physics, width, constants, variables, _, symmetric, numerical = form
    at_rest = np.eye(3).ravel() if physics.finite else np.zeros(6)
    full, in_2d = len(at_rest), [0, 1, 3, 4] if physics.finite else WITH_THICKNESS
    kept = np.arange(full) if physics.dim == 3 else np.array(in_2d)
    size, lane_axis, full_axis = len(kept), (0,) * width, (0,) * full
    calls = 1 + 2 * full * numerical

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
        rotated, law_parameters = initial[variables] > 0, np.empty((constants,))
        Q = rows(tail(initial, variables + 1), dt, (full_axis, full_axis))[0]
        law_strain, law_stress = np.empty((full,)), np.empty((full,))
        law_state, law_new_state = np.empty((variables,)), np.empty((variables,))
        law_tangent, vector = np.empty((full, full)), scratch(dt, (full_axis,))
        C = scratch(dt, (full_axis, full_axis))
        copy(parameters, law_parameters, constants)
        for lane in range(width):
            largest = _LEAST_STRAIN
            copy(at_rest, vector, full)
            for i in range(size):
                vector[kept[i]] = strains[i, lane]
                largest = max(largest, abs(strains[i, lane] - at_rest[kept[i]]))
            # Central differences take the first calls; the last one is at the strain itself.
            for count in range(calls):
                varied, step = count // 2, (1 - 2 * (count % 2)) * _DIFFERENCE_STEP * largest
                for i in range(full):
                    law_strain[i] = column_dot(Q, i, vector) if rotated else vector[i]
                    law_strain[i] += step if i == varied and count < calls - 1 else 0.0
                    law_stress[i] = 0.0
                    for j in range(full):
                        law_tangent[i, j] = 0.0
                for i in range(variables):
                    law_state[i] = law_new_state[i] = old[i, lane] + initial[i]
                heat = rows(temperatures, dt, ())[lane]
                results = law_stress, law_tangent, law_new_state
                evaluate(law_parameters, law_strain, law_state, dt, *results, heat)
                for i in range(full if count < calls - 1 else 0):
                    C[i, varied] = law_stress[i] / (2 * step) + (C[i, varied] if count % 2 else 0.0)
            for i in range(full):
                vector[i] = dot(Q[i], law_stress) if rotated else law_stress[i]
                for j in range(0 if numerical else full):
                    C[i, j] = law_tangent[i, j]
            if rotated:
                transform(Q, C, C)
            skew, largest = 0.0, 0.0
            for i in range(size):
                stresses[i, lane] = vector[kept[i]]
                for j in range(size):
                    entry, mirrored = C[kept[i], kept[j]], C[kept[j], kept[i]]
                    tangents[i * size + j, lane] = 0.5 * (entry + mirrored) if symmetric else entry
                    skew, largest = max(skew, entry - mirrored), max(largest, abs(entry))
            if notes_skew and skew > _LEAST_SKEW * largest:
                _store_maximum(at_address(int(parameters[constants])), skew / largest)
            for i in range(variables):
                new[i, lane] = law_new_state[i] - initial[i]

    return kernel


@inlined
def _store_maximum(largest: Block, value: float) -> None:
    """This is a separate function because numba would drop the store as dead in the kernel."""
    largest[0] = max(largest[0], value)
