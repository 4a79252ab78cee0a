"""Each phase's mean strain, stress and internal variables along a DNS."""

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.data.curves.curve import phase_columns
from dmn.laws.state import by_name
from rve.cells.cell import Cell
from rve.dns.output.fields import Snapshot


class PhaseMeans:
    """Observes each step. Q is from the load's axes to the cell's; unmeshed holes are left out."""

    def __init__(self, cell: Cell, physics: Physics, Q: Array) -> None:
        self._cell, self._physics = cell, physics
        self._rotation = Q * physics.scale[:, None] / physics.scale
        self._steps: list[Array] = []

    def __call__(self, step: int, snapshot: Snapshot) -> None:
        pieces = snapshot.pieces
        fields = pieces.strain @ self._rotation, pieces.stress @ self._rotation, pieces.state
        self._steps.append(pieces.means_by_phase(*fields))
        self._variables = snapshot.variables

    def columns(self) -> dict[str, Array]:
        columns, m = dict[str, Array](), self._physics.size
        for index, means in enumerate(np.stack(self._steps, axis=1) if self._steps else ()):
            strain, stress, state = np.hsplit(means, [m, 2 * m])
            named = by_name(self._variables[index], state)
            columns |= phase_columns(self._cell.phases[index], self._physics, strain, stress, named)
        return columns
