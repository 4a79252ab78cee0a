"""The cell operator for continuous fibres, on their cross-section (generalised plane strain).

No field varies along z, so the section's triangles carry all three displacements. That takes half
the unknowns and a fourteenth of the quadrature points of the curved tetrahedra above them.
"""

from collections.abc import Iterator
from copy import copy
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from dmn.base.physics import Array, Physics
from rve.cells.cell import Cell
from rve.cells.faces.periodicity import faces
from rve.dns.fem.meshed import Meshed
from rve.dns.locking import Averaged
from rve.dns.operator import QuadraturePoints


def is_prismatic(cell: Cell, degree: int | None) -> bool:
    """Only generated fibres with curved sides: straight ones keep earlier releases' results."""
    curved = cell.element_type == "tetra10" and degree in (None, 2)
    return curved and (cell.generator or {}).get("morphology") in ("fibres", "fibers")


class Prismatic:
    """A `CellOperator`."""

    locks = False

    def __init__(self, cell: Cell, physics: Physics, averaged: Averaged) -> None:
        (self._owners, nodes), plane = faces(cell, 2)[0], cell.points[:, :2]
        section = Cell(plane, nodes, "triangle6", cell.element_phase[self._owners], cell.phases)
        self._node = KDTree(section.points).query(plane)[1]
        # Seen along z, two of a tetrahedron's corners fall on one of its triangle's.
        corners = np.sort(self._node[cell.elements[:, :4]])
        distinct = corners[np.diff(corners, prepend=-1) > 0].reshape(-1, 3)
        self._triangle = KDTree(np.sort(section.elements[:, :3])).query(distinct)[1]
        self.cell = cell
        self._use_section(Meshed(section, physics, 2, averaged))

    def with_averaged(self, averaged: Averaged) -> Self:
        other = copy(self)
        other._use_section(self._section.with_averaged(averaged))
        return other

    def points(self, u: Array, for_laws: bool = False) -> Iterator[QuadraturePoints]:
        for batch in self._section.points(u, for_laws):
            yield batch._replace(element=self._owners[batch.element])

    def nodal_values(self, u: Array) -> Array:
        return self._section.nodal_values(u)[self._node]

    def element_means(self, field: Array) -> Array:
        return self._section.element_means(field)[self._triangle]

    def element_strains(self, u: Array) -> Array:
        return self._section.element_strains(u)[self._triangle]

    def _use_section(self, section: Meshed) -> None:
        self._section, self.size, self.places = section, section.size, section.places
        self.to_places, self.from_places = section.to_places, section.from_places
        self.relax, self.body = section.relax, section.body
