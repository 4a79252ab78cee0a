"""The cell operator on a mesh."""

from collections.abc import Iterator

from dmn.base.console import Progress
from dmn.base.physics import Array
from dmn.laws.mixture import Mixture
from rve.dns.fem.body import MeshBody
from rve.dns.fem.discretization import Discretization
from rve.dns.fem.f_bar import FBar
from rve.dns.fem.finite import FiniteBody
from rve.dns.fem.relaxation import MeshRelaxation
from rve.dns.operator import Body, Phases, QuadraturePoints, Relaxed


class Meshed(Discretization):
    """A `CellOperator`."""

    def points(self, u: Array, for_laws: bool = False) -> Iterator[QuadraturePoints]:
        strain, rest = self.strain(u), self.physics.undeformed
        if for_laws and self.physics.finite and self.projection:
            strain = FBar(self.physics, rest + strain, self.projection).modified - rest
        yield QuadraturePoints(self.element, self.phase, self.weights, strain)

    def element_strains(self, u: Array) -> Array:
        return self.element_means(self.strain(u))

    def relax(self, phases: Phases, progress: Progress) -> Relaxed:
        return MeshRelaxation(self)(phases)

    def body(self, mixture: Mixture) -> Body:
        return (FiniteBody if self.physics.finite else MeshBody)(self, mixture)
