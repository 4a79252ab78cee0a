"""A DNS step's local fields."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.laws.state import Variable, by_name
from rve.dns.operator import CellOperator, Solution


@dataclass(frozen=True)
class Snapshot:
    """Fields on the cell's nodes and elements; tensors are in plain components."""

    _mesh: CellOperator
    _physics: Physics
    _solution: Solution
    variables: Sequence[Sequence[Variable]] = ()
    """The internal variables of each phase's law."""

    @property
    def _parts(self) -> tuple[Array, Array]:
        """The fluctuation and the mean strain."""
        unknowns = self._solution.unknowns
        return unknowns[: self._mesh.size], unknowns[-self._physics.size :]

    @property
    def displacement(self) -> Array:
        fluctuation, mean = self._parts
        gradient, cell = self._physics.to_tensor(mean - self._physics.undeformed), self._mesh.cell
        return (cell.points - cell.lower) @ gradient.T + self._mesh.nodal_values(fluctuation)

    @property
    def places(self) -> Array:
        """The positions of the displacement's nodes, which may be more than the cell's."""
        return self._mesh.places

    @property
    def fluctuation(self) -> Array:
        """The periodic part of the displacement, at `places`."""
        return self._mesh.to_places(self._parts[0])

    @property
    def strain(self) -> Array:
        fluctuation, mean = self._parts
        return (mean + self._mesh.element_strains(fluctuation)) / self._physics.scale

    @property
    def stress(self) -> Array:
        return self._mesh.element_means(self._solution.stress) / self._physics.scale

    @property
    def state(self) -> Array:
        """The internal variables as the solver stores them, averaged over each element."""
        return self._mesh.element_means(self._solution.state)

    @property
    def named_state(self) -> dict[str, Array]:
        """Each component of the internal variables; zero in the phases that do not have it."""
        state, phase, fields = self.state, self._mesh.cell.element_phase, dict[str, Array]()
        for index, variables in enumerate(self.variables):
            in_phase = phase == index
            for name, values in by_name(variables, state[in_phase]).items():
                fields.setdefault(name, np.zeros(len(phase)))[in_phase] = values
        return fields
