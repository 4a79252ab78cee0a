"""A network's linear response: its stiffness and thermal expansion."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmn.base.physics import Array, Physics, elasticity
from dmn.data.cases.angle import to_cell
from dmn.data.cases.case import Case
from dmn.data.samples.engineering import engineering_constants, plane_name
from dmn.models.interface import Model
from dmn.models.validity.api import elastic_warning, warn_of


@dataclass(frozen=True)
class Homogenized:
    """Effective properties, in Mandel notation."""

    stiffness: Array
    fractions: dict[str, float]
    expansion: Array | None = None
    """The stress-free strain per degree, if a law has `alpha`."""
    plane_stress: bool = False

    @property
    def notation(self) -> Physics:
        return elasticity(len(self.stiffness))

    @property
    def plane(self) -> str | None:
        return plane_name(self.notation.dim, self.plane_stress)

    @property
    def engineering(self) -> dict[str, float]:
        """E1, nu12, G12 and so on. Those of plane strain are with the thickness held."""
        return engineering_constants(self.stiffness)

    def seen_from(self, axes: Array | None) -> Self:
        Q = to_cell(axes, self.notation)
        expansion = None if self.expansion is None else self.expansion @ Q
        return replace(self, stiffness=Q.T @ self.stiffness @ Q, expansion=expansion)

    @property
    def voigt_stiffness(self) -> Array:
        """The stiffness in Voigt notation, with engineering shear strains and the same order."""
        return self.stiffness / np.outer(self.notation.scale, self.notation.scale)

    @property
    def voigt_expansion(self) -> Array | None:
        return None if self.expansion is None else self.expansion * self.notation.scale


def homogenize(network: Model, case: Case) -> Homogenized:
    """The effective stiffness, from each law's initial tangent.

    It warns if the phases are far from those that the network was checked with.
    """
    mixture = case.mixture_in(network)
    warn_of(elastic_warning(network, mixture))
    network = network.at(mixture.physics)
    stiffness, concentration = network.localize(mixture.stiffness)
    expansion = None
    if mixture.thermal_stress.any():
        # Levin's theorem: the mean thermal stress needs only the mechanical concentrations.
        thermal = mixture.thermal_stress[network.point_phase]
        mean = np.einsum("n,nki,nk->i", network.weights, concentration, thermal)
        expansion = np.linalg.solve(stiffness, mean)
    result = Homogenized(stiffness, network.fractions, expansion, mixture.plane_stress)
    return result.seen_from(case.axes(network.dim))


def effective_stiffness(network: Model, stiffness: Array) -> Array:
    """The network's stiffness (..., m, m), for the phases' (..., phases, m, m)."""
    stiffness = network.checked_stiffness(stiffness)
    result = network.stiffness(stiffness.reshape(-1, *stiffness.shape[-3:]))
    return result.reshape(stiffness.shape[:-3] + stiffness.shape[-2:])
