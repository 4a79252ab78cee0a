"""An exported point's strain energy, and its dissipation: the work done less the energy gained.

The work is the trapezoidal rule's, so that it agrees with the host's balance of energy.
"""

from typing import NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import copy
from dmn.kernels.blocks import Block, scratch, tail
from dmn.kernels.system import (
    Load,
    System,
    Workspace,
    point_response,
    rotation_of,
    weight_of,
    workspace_in,
)

_HEATING = 1e-4
"""The change of temperature by which the energy is differentiated."""


class Energies(NamedTuple):
    system: System
    """The system with each law's energy in its place; see `dmn.laws.energy`."""
    solid: Array
    folded: Array
    """The energy of the points that the solver does not visit is half of this quadratic form, in
    the unknowns, the mean strain and the temperature. Without such points it has no rows."""
    room: tuple[int, ...]
    """It is longer than any law's state."""
    heats: bool
    dissipates: bool
    output: int
    """The index of the energy among the outputs. The dissipation follows it."""
    start: int
    """Where the state keeps the last mean stress, ∂energy/∂temperature and temperature."""


def report_energies(
    energies: Energies, memory: Block, step: tuple[float, float], state: Block, outputs: Block
) -> None:
    """Call it after `step.advance`, whose `state` has the step's change of strain.

    `step` is the temperature, and the share of the stress that softening has left.
    """
    rise, intact = step
    system, last = energies.system, tail(state, energies.start)
    work, m = workspace_in(system, memory), len(system.dims.strain)
    stored, stress = intact * _stored(energies, work, rise), work.stress[system.sizes.rows - 1]
    if energies.dissipates:
        change = tail(state, 1 + m + system.sizes.unknowns + system.points.state_start[-1])
        slope = 0.0 * rise
        if energies.heats:
            slope = (intact * _stored(energies, work, rise + _HEATING) - stored) / _HEATING
        supplied = 0.5 * (last[m] + slope) * (rise - last[m + 1])
        for i in range(m):
            supplied += 0.5 * (last[i] + stress[i]) * change[i]
        outputs[energies.output + 1] += supplied - (stored - outputs[energies.output])
        copy(stress, last, m)
        last[m], last[m + 1] = slope, rise
    outputs[energies.output] = stored


def _stored(energies: Energies, work: Workspace, rise: float) -> float:
    system, total = energies.system, 0.0 * rise
    points, m, count = system.points, system.dims.strain, system.sizes.unknowns
    stress, tangent, result = (
        scratch(rise, (m,)),
        scratch(rise, (m, m)),
        scratch(rise, (energies.room,)),
    )
    load = Load(energies.solid, None, 0.0, rise)
    for point in range(len(points.phase)):
        if energies.solid[points.phase[point]]:
            Q = rotation_of(system.structure, system.dims, work, points.rotation, point)
            given = work.strain[point], tail(work.new_state, points.state_start[point]), Q
            point_response(system, point, load, given, (stress, tangent, result))
            total += (
                weight_of(system.structure, system.dims, work, points.weight, point) * result[0]
            )
    if len(energies.folded):
        values = scratch(rise, (energies.folded,))
        copy(work.unknowns, values, count)
        copy(work.strain[system.sizes.rows - 1], tail(values, count), len(m))
        values[count + len(m)] = rise
        for i in range(len(values)):
            for j in range(len(values)):
                total += 0.5 * values[i] * energies.folded[i, j] * values[j]
    return total
