"""Turning a law into a C function, which the solvers call by its address.

So a new law needs no change to the solvers, and does not make them compile again. The solvers
always pass the temperature last; a function without that argument ignores it.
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
from dmn.kernels.native import closure_address, translated_address, uncached_library
from dmn.kernels.translation.procedure import Parameter
from dmn.kernels.translation.values import UntranslatableError
from dmn.laws.base import (
    Law,
    at_temperature,
    expansion_tensor,
    is_symmetric,
    law_components,
    material_axes,
    over_temperature,
    tables_of,
    variables_of,
)
from dmn.laws.elasticity.rubber import Rubber
from dmn.laws.elasticity.void import Void
from dmn.laws.energy import small_strain_energy
from dmn.laws.pieces import fit_parabolas
from dmn.laws.state import Variable, initial_values, total_size
from dmn.laws.viscosity import prony_series
from dmn.laws.wrappers.heat import MARGIN, MOST_PARAMETERS, MOST_VARIABLES, expanding, tabulated
from dmn.laws.wrappers.hencky import hencky
from dmn.laws.wrappers.identity import compiled_identity
from dmn.laws.wrappers.inelastic_rubber import inelastic_rubber, rubber_energy, rubber_parameters
from dmn.laws.wrappers.plain import Form, for_numba, for_translator, takes_temperature


def law_parameters(strain: tuple[int, ...], width: int) -> tuple[Parameter, ...]:
    """The argument types of an `update` with a strain of that shape. The temperature is last."""
    real = float if width == 1 else Lanes
    vector, state, matrix = (real, strain), (real, (OPEN,)), (real, strain + strain)
    return (float, (OPEN,)), vector, state, (float, None), vector, matrix, state, (real, None)


def _address(function: Callable[..., None], shape: tuple[int, ...], width: int) -> int:
    if function.__module__.startswith("dmn."):
        with contextlib.suppress(UntranslatableError):
            return translated_address(function, _arguments_of(function, shape, width))
    return int(_c_function(function, shape, width).address)


def address_as_exported(function: Callable[..., None], shape: tuple[int, ...], width: int) -> int:
    """A `Target.link` that runs a user's law here, as the translator reads it for an export."""
    if function.__closure__ is None:
        return _address(function, shape, width)
    return uncached_library(function, _arguments_of(function, shape, width))[0]


def _arguments_of(function: Any, shape: tuple[int, ...], width: int) -> tuple[Parameter, ...]:
    return law_parameters(shape, width)[: 7 + takes_temperature(function)]


class Target(NamedTuple):
    """What a law is compiled for."""

    physics: Physics
    width: int
    skew: Array
    """An array (1,) in which a user's law records the largest asymmetry of its tangent."""
    link: Callable[[Callable[..., None], tuple[int, ...], int], int] = _address
    """Maps a function, its strain's shape and the width to the address that `call` is given."""
    energy: bool = False
    """Whether a kernel of the law's energy stands in for it; see `dmn.laws.energy`."""

    @property
    def size(self) -> int:
        return self.physics.size if self.physics.finite else law_components(self.physics.dim)


def law_row(law: Law, target: Target) -> Array:
    """One row: the thermal strain per degree for the solver to subtract, address, parameters."""
    tables, physics = tables_of(law), target.physics
    expands, no_expansion = _expands(law, physics), np.zeros(target.size)

    def row(law: Law) -> Array:
        if expands:
            inner = _mechanical_row(law, target._replace(physics=mechanics(3, True)))
            address = target.link(expanding, (physics.dim,) * 2, target.width)
            return np.array([*no_expansion, address, *expansion_tensor(law).ravel(), *inner])
        thermal = mechanics(3).to_vector(expansion_tensor(law))
        thermal = thermal[WITH_THICKNESS] if physics.dim == 2 else thermal
        return np.append(no_expansion if physics.finite else thermal, _mechanical_row(law, target))

    if tables is None:
        return row(law)
    scaled, variables = _scaled_variables(law), _untabulated_variables(law, physics)

    @cache
    def with_moduli(rise: float) -> Array:
        heated = at_temperature(law, rise)
        moduli = heated.state_moduli()
        return np.insert(row(heated), target.size, [moduli[name] for name in scaled])

    table = fit_parabolas(with_moduli, tables.corners)
    if table.coefficients.shape[2] > MOST_PARAMETERS or total_size(variables) >= MOST_VARIABLES:
        raise InputError(
            f"a law with tables can have at most {MOST_PARAMETERS} parameters and "
            f"{MOST_VARIABLES} variables"
        )
    ends = np.cumsum([variable.size for variable in variables])
    spans = {v.name: (end - v.size, end) for v, end in zip(variables, ends, strict=True)}
    varying, values = _varying_times(law), zip(*map(with_moduli, tables.corners), strict=True)
    times = [column for column, series in enumerate(values) if series in varying]
    address = target.link(tabulated, (target.size,), target.width)
    # The energy is passed on as the first variable.
    passed, shift = max(total_size(variables), target.energy), tables.shift_pieces
    parts = (
        no_expansion,
        (address, target.width, passed, len(scaled), len(times), len(shift)),
        [spans[name] for name in scaled],
        times,
        shift,
        table.flat,
    )
    return np.concatenate([np.ravel(part) for part in parts])


def stored_variables(law: Law, physics: Physics) -> tuple[Variable, ...]:
    """The law's internal variables, and those that finite strain and tables add."""
    variables, tables = _untabulated_variables(law, physics), tables_of(law)
    if tables and (tables.shift or _scaled_variables(law) or _varying_times(law)):
        return *variables, Variable("last_temperature", initial=tables.corners[0] - MARGIN)
    return variables


def _untabulated_variables(law: Law, physics: Physics) -> tuple[Variable, ...]:
    dim = 3 if _expands(law, physics) else physics.dim
    variables = variables_of(law, dim)
    if physics.finite and not law.finite and _plastic_offset(variables) >= 0:
        return *variables, Variable("inverse_plastic_deformation", (dim, dim), np.eye(dim))
    return variables


def _scaled_variables(law: Law) -> list[str]:
    """The variables whose moduli change with the temperature."""
    first, *others = (heated.state_moduli() for heated in over_temperature(law))
    return [name for name in first if any(moduli[name] != first[name] for moduli in others)]


def _varying_times(law: Law) -> set[tuple[float, ...]]:
    """The relaxation times that vary with the temperature, each as its values in the tables."""
    times = ([row[2] for row in prony_series(heated)] for heated in over_temperature(law))
    return {series for series in zip(*times, strict=True) if len(set(series)) > 1}


def _expands(law: Law, physics: Physics) -> bool:
    """Whether the law is called through `expanding`. A user's small-strain law is, to get 3D."""
    if not physics.finite or isinstance(law, Void):
        return False
    has_alpha = any(any(heated.alpha) for heated in over_temperature(law))
    return has_alpha or not (law.finite or law.vectorized)


def _plastic_offset(variables: tuple[Variable, ...]) -> int:
    found = (i for i, v in enumerate(variables) if v.name == "plastic_strain" and v.mandel)
    return next((total_size(variables[:i]) for i in found), -1)


def _mechanical_row(law: Law, target: Target) -> Array:
    """The address of the law's function, followed by its parameters."""
    physics, width, skew, _, energy = target
    dim, finite = physics.dim, physics.finite
    variables = variables_of(law, dim)
    if finite and not (law.finite or isinstance(law, Void)):
        inner = _mechanical_row(law, target._replace(physics=mechanics(dim)))
        offset, size = _plastic_offset(variables), law.state_size(dim)
        address = target.link(hencky, (dim, dim), width)
        return np.array([address, offset, size, is_symmetric(law), *inner])
    if isinstance(law, Rubber) and law.has_built_in_update and (energy or any(law.inelasticity)):
        parameters = rubber_parameters(
            law, dim, lambda f, shape: target.link(f, shape, width), energy
        )
        kernel = rubber_energy if energy else inelastic_rubber
        return np.append(target.link(kernel, (dim, dim), width), parameters)
    if energy and not isinstance(law, Void):
        kernel, constants = small_strain_energy(law, dim, _plastic_offset(variables))
        return np.append(target.link(kernel, (target.size,), width), constants)
    constants = law.parameters(dim)
    if law.vectorized:
        shape = (dim, dim) if law.finite else (target.size,)
        return np.append(target.link(law.update, shape, width), constants)
    named = bool(variables) and not type(law).state_variables.__module__.startswith("dmn.")
    record = np.dtype([(v.name, float, v.shape) for v in variables]) if named else None
    sizes, axes = (len(constants), law.state_size(dim)), material_axes(law)
    form = Form(physics, width, *sizes, record, is_symmetric(law), law.numerical_tangent)
    if target.link is _address:
        try:
            address, skew_address = _plain_address(law.update, form), skew.ctypes.data
        except numba.core.errors.NumbaError as error:
            raise InputError(f"numba cannot compile {type(law).__name__}.update: {error}") from None
    else:
        address, skew_address = target.link(for_translator(law.update, form), (1,), width), 0
    rotation = [0.0]
    if axes is not None:
        rotation = [1.0, *(np.kron(axes, axes) if finite else mechanics(3).rotation(axes)).ravel()]
    return np.array([address, *constants, skew_address, *initial_values(variables), *rotation])


def _signature(function: Callable[..., None], shape: tuple[int, ...], width: int) -> Any:
    reals: dict[type, Any] = {float: types.float64, Lanes: lanes}
    args = _arguments_of(function, shape, width)
    return types.void(*(Block(reals[kind], dims) if dims else reals[kind] for kind, dims in args))


@cache
def _c_function(function: Callable[..., None], shape: tuple[int, ...], width: int) -> Any:
    return c_function(function, _signature(function, shape, width))


@cache
def _plain_address(update: Callable[..., None], form: Form) -> int:
    kernel = for_numba(update, form)
    signature = _signature(kernel, (1,), form.width)
    if (identity := compiled_identity(update)) is None:
        return int(_without_disk_cache(kernel, signature).address)
    return closure_address(kernel, signature, (identity, repr(form)))


@cache
def _without_disk_cache(kernel: Callable[..., None], signature: Any) -> Any:
    return numba.cfunc(signature, **OPTIONS)(kernel)
