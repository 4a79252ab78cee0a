"""A DNS step's local fields."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.laws.state import Variable, by_name
from rve.dns.operator import CellOperator, Solution


class Pieces(NamedTuple):
    """The means over each element or, in a composite voxel, over each of its layers."""

    phase: Array
    volumes: Array
    state: Array
    strain: Array
    stress: Array

    def means_by_phase(self, *fields: Array) -> Array:
        """(phases, columns), from fields with a row for each piece."""
        columns = (column for field in fields for column in field.T)
        sums = [np.bincount(self.phase, self.volumes * column) for column in columns]
        return np.transpose(sums / np.bincount(self.phase, self.volumes))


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
        """The internal variables of each element's phase, averaged over the element."""
        state, cell = self._mesh.element_means(self._solution.state), self._mesh.cell
        if not cell.composite_voxels:
            return state
        first, second = np.hsplit(state[:, : -2 * self._physics.size], 2)
        return np.where(cell.element_phase[:, None] == 0, first, second)

    @property
    def states(self) -> tuple[Array, Array, Array]:
        """The phase, the volume and the state of the `pieces`, without their costly strains."""
        # A copy takes the element arrays, so that an image does not keep them.
        cell, m = copy(self._mesh.cell), self._physics.size
        if not cell.composite_voxels:
            return cell.element_phase, cell.element_volumes, self.state
        voxel, phase, shares = cell.composite_voxels.layers()
        state = self._mesh.element_means(self._solution.state)[:, : -2 * m]
        by_layer = state.reshape(len(state), 2, state.shape[1] // 2)
        return phase, shares * cell.element_volumes[voxel], by_layer[voxel, phase]

    @property
    def pieces(self) -> Pieces:
        strain, stress, m = self.strain, self.stress, self._physics.size
        if cuts := self._mesh.cell.composite_voxels:
            voxel, phase, shares = cuts.layers()
            differences = self._mesh.element_means(self._solution.state)[voxel, -2 * m :]
            factors = ((1 - 2 * phase) * (1 - shares))[:, None] / self._physics.scale
            strain = strain[voxel] + factors * differences[:, :m]
            stress = stress[voxel] + factors * differences[:, m:]
        return Pieces(*self.states, strain, stress)

    @property
    def named_state(self) -> dict[str, Array]:
        """Each component of the internal variables; zero in the phases that do not have it."""
        state, phase, fields = self.state, self._mesh.cell.element_phase, dict[str, Array]()
        for index, variables in enumerate(self.variables):
            in_phase = phase == index
            for name, values in by_name(variables, state[in_phase]).items():
                fields.setdefault(name, np.zeros(len(phase)))[in_phase] = values
        return fields
