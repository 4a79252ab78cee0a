"""The phases' conductivity and density, which need no mechanical law."""

import warnings
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.laws.base import Law, conductivity_tensor, density_of
from dmn.laws.elasticity.void import RESIDUAL_STIFFNESS, Void

_MOST_CONTRAST = 1e9
"""Beyond this, round-off in the good conductor would hide the poor one."""
_MOST_DENSITY_RATIO = 1e6
"""Tungsten is 200,000 times as dense as hydrogen gas."""


class Conductor(Law):
    """A phase with no mechanical law. It serves `homogenize`, for conductivity and density."""

    name = "conductor"
    isotropic = True


def conductivities(laws: Mapping[str, Law], dim: int) -> Array | None:
    """(phases, dim, dim), or None unless every solid has one. A void's is zero by default."""
    if _lacking(laws, conductivity_tensor):
        return None
    tensors = (conductivity_tensor(law) for law in laws.values())
    found = np.array([np.zeros((3, 3)) if k is None else k for k in tensors])[:, :dim, :dim]
    if not found.any():
        raise InputError("no phase conducts; give one of them a conductivity above zero")
    if (contrast := contrast_of(found[found.any(axis=(1, 2))])) > _MOST_CONTRAST:
        raise InputError(
            f"the conductivities are {contrast:.2g} times apart, and round-off allows "
            f"{_MOST_CONTRAST:g}; give the poor conductor 0 if the good one spans the cell, and "
            "otherwise lower the good one, which then hardly matters"
        )
    return found


def contrast_of(tensors: Array) -> Array:
    """The largest principal conductivity of the phases (..., phases, d, d) over the smallest."""
    principal = np.linalg.eigvalsh(tensors)
    return principal.max(axis=(-2, -1)) / principal.min(axis=(-2, -1))


def with_insulators_filled(tensors: Array) -> Array:
    """An insulator conducts a trace, as a void has a trace of stiffness."""
    conducts = tensors.any(axis=(1, 2))
    trace = RESIDUAL_STIFFNESS * np.linalg.eigvalsh(tensors[conducts]).min()
    return tensors + np.multiply.outer(trace * ~conducts, np.eye(tensors.shape[1]))


def mean_density(laws: Mapping[str, Law], fractions: Mapping[str, float]) -> float | None:
    if _lacking(laws, density_of):
        return None
    given = {label: value for label, law in laws.items() if (value := density_of(law))}
    if given and (ratio := max(given.values()) / min(given.values())) > _MOST_DENSITY_RATIO:
        warnings.warn(f"the densities are {ratio:.2g} times apart; check their units", stacklevel=2)
    return sum(fractions[label] * value for label, value in given.items())


def incomplete_properties(laws: Mapping[str, Law]) -> Iterator[str]:
    """Warnings of each property that some solids have and others lack."""
    solids = sum(not isinstance(law, Void) for law in laws.values())
    for name, read in _PROPERTIES.items():
        if 0 < len(lacking := _lacking(laws, read)) < solids:
            yield f"phase '{lacking[0]}' has no {name}, so the composite gets none"


_PROPERTIES: dict[str, Callable[[Law], object]] = {
    "conductivity": conductivity_tensor,
    "density": density_of,
    "mechanical law": lambda law: None if isinstance(law, Conductor) else law,
}


def _lacking(laws: Mapping[str, Law], read: Callable[[Law], object]) -> list[str]:
    solids = {label: law for label, law in laws.items() if not isinstance(law, Void)}
    return [label for label, law in solids.items() if read(law) is None]
