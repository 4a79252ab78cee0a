"""What Prony series give without a solve: their times, and the phases' complex moduli."""

from collections.abc import Mapping, Sequence

import numpy as np

from dmn.base.physics import IN_PLANE, Array
from dmn.laws.base import Law, at_temperature, bulk_and_shear, tables_of
from dmn.laws.elasticity.elastic import isotropic_stiffness
from dmn.laws.elasticity.maxwell import Maxwell
from dmn.laws.elasticity.prony import complex_shares
from dmn.laws.elasticity.rubber import Rubber

_LEAST_SHARE = 1e-6
"""A melt keeps this share of its shear modulus, where a real and positive one is needed."""


def prony_series(law: Law) -> Sequence[tuple[float, float, float]]:
    """The rows [g, k, τ] of a built-in law, or none."""
    if isinstance(law, Rubber):
        return law.inelasticity.prony
    return law.prony if isinstance(law, Maxwell) else ()


def has_complex_moduli(law: Law) -> bool:
    return bool(prony_series(law)) and law.update.__module__.startswith("dmn.")


def relaxation_times(laws: Mapping[str, Law], rise: float = 0.0) -> Array:
    """Those of all Prony series at this temperature, with their shifts."""
    return np.array([time for law in laws.values() for _, _, time in _shifted(law, rise)])


def complex_stiffness(law: Law, omega: Array, rise: float, dim: int, plane_stress: bool) -> Array:
    """The Mandel stiffness (n, m, m) of a law that `has_complex_moduli`, at angular frequencies."""
    return _in_plane(isotropic_stiffness(*_complex_moduli(law, omega, rise)), dim, plane_stress)


def relaxing_stiffness(law: Law, omega: Array, dim: int, plane_stress: bool) -> Array:
    """As `complex_stiffness`, with each modulus replaced by its size. At ω = 0 it has relaxed."""
    bulk, shear = np.abs(_complex_moduli(law, omega, 0.0))
    shear = np.maximum(shear, _LEAST_SHARE * _moduli(law)[1])
    return _in_plane(isotropic_stiffness(bulk, shear), dim, plane_stress)


def _shifted(law: Law, rise: float) -> Array:
    tables, series = tables_of(law), prony_series(at_temperature(law, rise))
    return np.reshape(series, (-1, 3)) * [1, 1, tables.shift_at(rise) if tables else 1]


def _moduli(law: Law) -> tuple[float, float]:
    assert isinstance(law, Rubber | Maxwell)
    return law.moduli if isinstance(law, Rubber) else bulk_and_shear(law.E, law.nu)


def _complex_moduli(law: Law, omega: Array, rise: float) -> tuple[Array, Array]:
    heated, shares = at_temperature(law, rise), complex_shares(_shifted(law, rise), omega)
    bulk, shear = _moduli(heated)
    sliders = heated.inelasticity.payne if isinstance(heated, Rubber) else ()
    return bulk * shares[0], shear * shares[1] + sum(G for G, _ in sliders)


def _in_plane(stiffness: Array, dim: int, plane_stress: bool) -> Array:
    if plane_stress:
        stiffness = stiffness - stiffness[:, :, [2]] * stiffness[:, [2]] / stiffness[:, 2:3, 2:3]
    return stiffness if dim == 3 else stiffness[:, IN_PLANE][:, :, IN_PLANE]
