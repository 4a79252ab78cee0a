"""The cell operator on a mesh."""

from collections.abc import Iterator

from dmn.base.console import Progress
from dmn.base.notation import Array
from dmn.laws.mixture import Mixture
from rve.dns.fem.body import MeshBody
from rve.dns.fem.discretization import Discretization
from rve.dns.fem.f_bar import FBar
from rve.dns.fem.finite import FiniteBody
from rve.dns.fem.relaxation import Relaxation
from rve.dns.operator import Body, Phases, Points, Relaxed


class Meshed(Discretization):
    """A `CellOperator`."""

    def points(self, u: Array, for_laws: bool = False) -> Iterator[Points]:
        strain, rest = self.strain(u), self.space.undeformed
        if for_laws and self.space.finite and self.projection:
            strain = FBar(self.space, rest + strain, self.projection).modified - rest
        yield Points(self.element, self.phase, self.weights, strain)

    def element_strains(self, u: Array) -> Array:
        return self.element_means(self.strain(u))

    def relax(self, phases: Phases, progress: Progress) -> Relaxed:
        return Relaxation(self)(phases)

    def body(self, mixture: Mixture) -> Body:
        return (FiniteBody if self.space.finite else MeshBody)(self, mixture)
