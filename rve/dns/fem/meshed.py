"""The cell operator on a mesh."""

from collections.abc import Iterator
from functools import cached_property

from dmn.base.console import Progress
from dmn.base.notation import Array
from dmn.laws.mixture import Mixture
from rve.dns.fem.body import MeshBody
from rve.dns.fem.discretization import Discretization
from rve.dns.fem.relaxation import Relaxation
from rve.dns.operator import Body, Phases, Points, Relaxed


class Meshed(Discretization):
    """A `CellOperator`."""

    def points(self, u: Array) -> Iterator[Points]:
        yield Points(self.element, self.phase, self.weights, self.strain(u))

    def relax(self, phases: Phases, progress: Progress) -> Relaxed:
        return Relaxation(self, self._units)(phases)

    def body(self, mixture: Mixture, exact: bool = False) -> Body:
        return MeshBody(self, mixture, exact)

    @cached_property
    def _units(self) -> dict[tuple[int, ...], Array]:
        return {}
