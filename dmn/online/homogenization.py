"""A network's linear response: its stiffness, thermal expansion, conductivity and density."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming
from dmn.base.physics import Array, Physics, elasticity, mechanics
from dmn.data.cases.case import Case, as_case
from dmn.data.samples.engineering import engineering_constants, plane_name
from dmn.laws.conduction import (
    conductivities,
    incomplete_properties,
    mean_density,
    with_insulators_filled,
)
from dmn.laws.mixture import Mixture
from dmn.models.interface import Model
from dmn.models.loading import as_network
from dmn.models.validity.api import conduction_warning, elastic_warning, warn_of


@dataclass(frozen=True)
class Homogenized:
    """Effective properties, in Mandel notation. What the phases do not give is None."""

    stiffness: Any
    """(m, m), unless a phase has only a conductivity."""
    fractions: dict[str, float]
    expansion: Array | None = None
    """The stress-free strain per degree, if a law has `alpha`."""
    plane_stress: bool = False
    conductivity: Array | None = None
    """(d, d)"""
    density: float | None = None

    @property
    def notation(self) -> Physics:
        if self.stiffness is None:
            raise InputError("there is no stiffness, as a phase has no mechanical law")
        return elasticity(len(self.stiffness))

    @property
    def plane(self) -> str | None:
        return plane_name(self.notation.dim, self.plane_stress)

    @property
    def engineering(self) -> dict[str, float]:
        """E1, nu12, G12 and so on. Those of plane strain are with the thickness held."""
        return {} if self.stiffness is None else engineering_constants(self.stiffness)

    def seen_from(self, axes: Array | None) -> Self:
        if axes is None:
            return self
        Q, C, K = mechanics(len(axes)).rotation(axes), self.stiffness, self.conductivity
        return replace(
            self,
            stiffness=None if C is None else Q.T @ C @ Q,
            expansion=None if self.expansion is None else self.expansion @ Q,
            conductivity=None if K is None else axes.T @ K @ axes,
        )

    @property
    def voigt_stiffness(self) -> Array:
        """The stiffness in Voigt notation, with engineering shear strains and the same order."""
        return self.stiffness / np.outer(self.notation.scale, self.notation.scale)

    @property
    def voigt_expansion(self) -> Array | None:
        return None if self.expansion is None else self.expansion * self.notation.scale


def effective_properties(
    case: Case,
    mixture: Mixture,
    fractions: dict[str, float],
    elastic: Callable[[], tuple[Array, Array | None]],
    conduct: Callable[[Array], Array],
) -> Homogenized:
    """From two solvers: of the stiffness and the thermal stress, and of the conductivity."""
    with blaming(case.source):
        phases = conductivities(mixture.laws, mixture.dim)
        if phases is None:
            mixture.check_mechanical()
    warn_of(*incomplete_properties(mixture.laws))
    stiffness, stress = elastic() if mixture.mechanical else (None, None)
    expansion = None if stress is None else np.linalg.solve(np.asarray(stiffness), stress)
    conductivity = None if phases is None else conduct(phases)
    density = mean_density(mixture.laws, fractions)
    result = Homogenized(
        stiffness, fractions, expansion, mixture.plane_stress, conductivity, density
    )
    return result.seen_from(case.axes(mixture.dim))


def homogenize(network: Model | PathLike, case: Case | PathLike) -> Homogenized:
    """The effective stiffness, from each law's initial tangent, and any conductivity and density.

    It warns if the phases are far from those that the network was checked with.
    """
    network, case = as_network(network), as_case(case)
    mixture, warning_texts = case.mixture_in(network), []

    def elastic() -> tuple[Array, Array | None]:
        warning_texts.append(elastic_warning(network, mixture))
        part = network.at(mixture.physics)
        stiffness, concentration = part.localize(mixture.stiffness)
        if not mixture.thermal_stress.any():
            return stiffness, None
        # Levin's theorem: the mean thermal stress needs only the mechanical concentrations.
        thermal = mixture.thermal_stress[part.point_phase]
        return stiffness, np.einsum("n,nki,nk->i", part.weights, concentration, thermal)

    def conduct(phases: Array) -> Array:
        warning_texts.append(conduction_warning(network, phases))
        return network.conductivity(with_insulators_filled(phases)[None])[0]

    result = effective_properties(case, mixture, network.fractions, elastic, conduct)
    warn_of(*warning_texts)
    return result


def effective_stiffness(network: Model | PathLike, stiffness: Array) -> Array:
    """The network's stiffness (..., m, m), for the phases' (..., phases, m, m)."""
    network = as_network(network)
    stiffness = network.checked_stiffness(stiffness)
    result = network.stiffness(stiffness.reshape(-1, *stiffness.shape[-3:]))
    return result.reshape(stiffness.shape[:-3] + stiffness.shape[-2:])
