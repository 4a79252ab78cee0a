"""Turning a law into a C function, which the solvers call by its address.

So a new law needs no change to the solvers, and does not make them compile again. They always pass
the temperature last, which a function that does not take it never sees.
"""

import contextlib
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from dmn.base.errors import InputError
from dmn.base.physics import WITH_THICKNESS, Array, Physics, mechanics
from dmn.kernels.blocks import OPEN, Block
from dmn.kernels.jit import OPTIONS, c_function
from dmn.kernels.lanes import Lanes, lanes
from dmn.kernels.native import closure_address, translated_address
from dmn.kernels.translation.procedure import Parameter
from dmn.kernels.translation.values import UntranslatableError
from dmn.laws.base import (
    Law,
    at_temperature,
    expansion_tensor,
    law_components,
    material_axes,
    over_temperature,
    tables_of,
    variables_of,
)
from dmn.laws.elasticity.maxwell import Maxwell
from dmn.laws.elasticity.polynomial import ViscoHyperelastic
from dmn.laws.elasticity.void import Void
from dmn.laws.pieces import pieces
from dmn.laws.state import Variable, initial_values, total_size
from dmn.laws.wrappers.heat import BELOW, MOST_PARAMETERS, MOST_VARIABLES, expanding, tabulated
from dmn.laws.wrappers.hencky import hencky
from dmn.laws.wrappers.identity import compiled_identity
from dmn.laws.wrappers.plain import by_lane, takes_temperature


def law_parameters(strain: tuple[int, ...], width: int) -> tuple[Parameter, ...]:
    """Given its strain's shape. The last is the temperature."""
    real = float if width == 1 else Lanes
    vector, state, matrix = (real, strain), (real, (OPEN,)), (real, strain + strain)
    return (float, (OPEN,)), vector, state, (float, None), vector, matrix, state, (real, None)


def _address(function: Callable[..., None], shape: tuple[int, ...], width: int) -> int:
    if function.__module__.startswith("dmn."):
        with contextlib.suppress(UntranslatableError):
            return translated_address(function, _taken(function, shape, width))
    return int(_c_function(function, shape, width).address)


def _taken(function: Any, shape: tuple[int, ...], width: int) -> tuple[Parameter, ...]:
    return law_parameters(shape, width)[: 7 + takes_temperature(function)]


class Target(NamedTuple):
    """What a law is compiled for."""

    physics: Physics
    width: int
    skew: Array
    """(1,): where a user's law notes the largest asymmetry of its tangent."""
    link: Callable[[Callable[..., None], tuple[int, ...], int], int] = _address
    """From a function, its strain's shape and the width, to the number that `call` is given."""

    @property
    def size(self) -> int:
        return self.physics.size if self.physics.finite else law_components(self.physics.dim)


def law_row(law: Law, target: Target) -> Array:
    """The thermal strain per degree that the solver takes off, the address, and the parameters."""
    tables, physics = tables_of(law), target.physics
    expands = _expands(law, physics)

    def row(own: Law) -> Array:
        if expands:
            inner = _mechanical(own, target._replace(physics=mechanics(3, True)))
            address = target.link(expanding, (physics.dim,) * 2, target.width)
            return np.array(
                [*np.zeros(target.size), address, *expansion_tensor(own).ravel(), *inner]
            )
        thermal = mechanics(3).to_vector(expansion_tensor(own))
        thermal = thermal[WITH_THICKNESS] if physics.dim == 2 else thermal
        return np.append(
            np.zeros(target.size) if physics.finite else thermal, _mechanical(own, target)
        )

    if tables is None:
        return row(law)
    following, own = (_following_a_modulus(law), _untabulated_variables(law, physics))

    def with_moduli(rise: float) -> Array:
        there = at_temperature(law, rise)
        moduli = there.state_moduli()
        return np.insert(row(there), target.size, [moduli[name] for name in following])

    table = pieces(with_moduli, tables.corners)
    count, _, columns = table.coefficients.shape
    if columns > MOST_PARAMETERS or total_size(own) >= MOST_VARIABLES:
        raise InputError(
            f"a law with tables can have at most {MOST_PARAMETERS} parameters and "
            f"{MOST_VARIABLES} variables"
        )
    ends = np.cumsum([one.size for one in own])
    spans = {one.name: (end - one.size, end) for one, end in zip(own, ends, strict=True)}
    changing, values = _changing_times(law), zip(*map(with_moduli, tables.corners), strict=True)
    times = [column for column, own in enumerate(values) if own in changing]
    address = target.link(tabulated, (target.size,), target.width)
    parts = (
        np.zeros(target.size),
        (address, target.width, total_size(own), len(following), len(times)),
        [spans[name] for name in following],
        times,
        (count, columns, len(table.logarithmic)),
        *table,
    )
    return np.concatenate([np.ravel(part) for part in parts])


def stored_variables(law: Law, physics: Physics) -> tuple[Variable, ...]:
    """The law's own, and what finite strain and tables add."""
    own, tables = _untabulated_variables(law, physics), tables_of(law)
    if tables and (_following_a_modulus(law) or _changing_times(law)):
        return *own, Variable("last_temperature", initial=tables.corners[0] - BELOW)
    return own


def _untabulated_variables(law: Law, physics: Physics) -> tuple[Variable, ...]:
    dim = 3 if _expands(law, physics) else physics.dim
    own = variables_of(law, dim)
    if physics.finite and not law.finite and _plastic_place(own) >= 0:
        return *own, Variable("inverse_plastic_deformation", (dim, dim), np.eye(dim))
    return own


def _following_a_modulus(law: Law) -> list[str]:
    """The variables whose moduli change with the temperature."""
    first, *others = (own.state_moduli() for own in over_temperature(law))
    return [name for name in first if any(own[name] != first[name] for own in others)]


def _changing_times(law: Law) -> set[tuple[float, ...]]:
    """The relaxation times that change with the temperature, each at all of the tables' corners."""
    if not isinstance(law, Maxwell | ViscoHyperelastic):
        return set()
    times = zip(*([row[2] for row in own.prony] for own in over_temperature(law)), strict=True)
    return {own for own in times if len(set(own)) > 1}


def _expands(law: Law, physics: Physics) -> bool:
    """Whether it is called through `expanding`, as is a user's small-strain law, to be in 3D."""
    if not physics.finite or isinstance(law, Void):
        return False
    heated = any(any(own.alpha) for own in over_temperature(law))
    return heated or not (law.finite or law.vectorized)


def _plastic_place(variables: tuple[Variable, ...]) -> int:
    starts = np.cumsum([0, *(own.size for own in variables)])
    found = (i for i, own in enumerate(variables) if own.name == "plastic_strain" and own.mandel)
    return next((int(starts[i]) for i in found), -1)


def _mechanical(law: Law, target: Target) -> Array:
    """The address, and then the parameters."""
    physics, width, skew, _ = target
    dim, finite = physics.dim, physics.finite
    own = variables_of(law, dim)
    if finite and not (law.finite or isinstance(law, Void)):
        inner = _mechanical(law, target._replace(physics=mechanics(dim)))
        place, size = _plastic_place(own), law.state_size(dim)
        return np.array([target.link(hencky, (dim, dim), width), place, size, *inner])
    constants = law.parameters(dim)
    if law.vectorized:
        shape = (dim, dim) if law.finite else (target.size,)
        return np.append(target.link(law.update, shape, width), constants)
    named = bool(own) and not type(law).state_variables.__module__.startswith("dmn.")
    record = np.dtype([(one.name, float, one.shape) for one in own]) if named else None
    sizes, axes = (len(constants), law.state_size(dim)), material_axes(law)
    try:
        address = _plain_address(law.update, physics, width, sizes, record)
    except numba.core.errors.NumbaError as error:
        raise InputError(f"numba cannot compile {type(law).__name__}.update: {error}") from None
    turn = [0.0]
    if axes is not None:
        turn = [1.0, *(np.kron(axes, axes) if finite else mechanics(3).rotation(axes)).ravel()]
    return np.array([address, *constants, skew.ctypes.data, *initial_values(own), *turn])


def _signature(function: Callable[..., None], shape: tuple[int, ...], width: int) -> Any:
    reals: dict[type, Any] = {float: types.float64, Lanes: lanes}
    given = _taken(function, shape, width)
    return types.void(*(Block(reals[kind], own) if own else reals[kind] for kind, own in given))


@cache
def _c_function(function: Callable[..., None], shape: tuple[int, ...], width: int) -> Any:
    return c_function(function, _signature(function, shape, width))


@cache
def _plain_address(update: Callable[..., None], physics: Physics, width: int, *rest: Any) -> int:
    kernel = by_lane(update, physics, width, *rest)
    signature = _signature(kernel, (1,), width)
    if (identity := compiled_identity(update)) is None:
        return int(_never_on_disk(kernel, signature).address)
    return closure_address(kernel, signature, (identity, repr((physics, width, rest))))


@cache
def _never_on_disk(kernel: Callable[..., None], signature: Any) -> Any:
    return numba.cfunc(signature, **OPTIONS)(kernel)
