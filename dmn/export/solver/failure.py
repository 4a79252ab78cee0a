"""An exported point's failure indices, and its softening."""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.export.solver.step import STRESS_PAIRS, TensorLayout, kirchhoff_stress
from dmn.kernels.algebra import copy, dot, factorize, solve
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.system import System, Workspace, workspace_in
from dmn.laws import crack_band
from dmn.laws.crack_band import Band, soften
from dmn.laws.criteria import (
    HISTORY,
    LARGEST_INDEX,
    SCALAR_SUMS,
    Criteria,
    criteria_of,
    flow_variables,
    update_indices,
)
from dmn.laws.mixture import Mixture
from dmn.online.kernels.batch import sum_over_phases

_SOFTENING_OUTPUTS = ["DAMAGE", "STATUS", "LENGTH", "LARGEST_LENGTH"]


class Limits(NamedTuple):
    criteria: Criteria
    flow: Array
    phases: Array
    """The indices of the phases that have limits."""
    room: tuple[int, ...]
    """It is as long as the sums of all phases."""
    output: int
    """The index of FAILURE among the outputs. The phases' indices follow it."""
    damage: int
    """The index of DAMAGE among the outputs, or −1."""
    start: int
    """Where the state keeps the phases' histories, and then any crack band's state."""
    end: int
    """Where the state ends. With softening, its last 6 × 6 entries are the stiffness at rest."""


def limits_of(
    mixture: Mixture, physics: Physics, output: int, start: int
) -> tuple[Limits | None, list[str]]:
    """The limits, and the names of their outputs."""
    if (criteria := criteria_of(mixture, physics)) is None:
        return None, []
    phases, count, m = np.flatnonzero(criteria.start >= 0), len(mixture.laws), physics.size
    names = ["FAILURE", *(f"P{phase + 1}_FAILURE" for phase in phases)]
    damage = output + len(names) if mixture.softens else -1
    end = start + HISTORY * count + (crack_band.SCALARS + 2 * m + 36) * mixture.softens
    room, flow = (0,) * count * (SCALAR_SUMS + 2 * m), flow_variables(mixture)
    limits = Limits(criteria, flow, phases, room, output, damage, start, end)
    return limits, names + _SOFTENING_OUTPUTS * mixture.softens


def fail(
    limits: Limits,
    solver: tuple[System, TensorLayout, Block],
    step: tuple[float, float],
    state: Block,
    outputs: Block,
) -> float:
    """Call it after `step.advance`, with dt and the temperature. It softens the mean stress and
    tangent in the solver's memory, and returns the share of the stress that is left."""
    (system, layout, memory), (dt, rise) = solver, step
    work, sums = workspace_in(system, memory), scratch(dt, (limits.room,))
    histories, mean = tail(state, limits.start), system.sizes.rows - 1
    sum_over_phases(system, work, limits.flow, sums)
    index, energy = update_indices(limits.criteria, sums, dt, rise, histories)
    for k in range(len(limits.phases)):
        outputs[limits.output + 1 + k] = histories[HISTORY * limits.phases[k] + LARGEST_INDEX]
        outputs[limits.output] = max(outputs[limits.output], outputs[limits.output + 1 + k])
    if limits.damage < 0:
        return 1.0
    band, reported = tail(histories, HISTORY * len(limits.flow)), tail(outputs, limits.damage)
    strain, elastic = scratch(dt, (system.dims.strain,)), 0.0 * dt
    for i in range(len(strain)):
        strain[i] = work.strain[mean, i] - system.points.undeformed[i]
    if index >= 1.0 and reported[0] <= 0.0:
        elastic = _elastic_energy(system, layout, work, tail(state, limits.end - 36))
    given = Band(index, energy, reported[2], elastic, False)
    soften(given, strain, work.stress[mean], work.tangent[mean], band)
    reported[0], reported[3] = band[crack_band.DAMAGE], band[crack_band.LARGEST_LENGTH]
    reported[1] = 1.0 if reported[0] < 1.0 else 0.0
    return 1.0 - reported[0]


def _elastic_energy(system: System, layout: TensorLayout, work: Workspace, stored: Block) -> float:
    stress, strain = scratch(stored, (STRESS_PAIRS,)), scratch(stored, (STRESS_PAIRS,))
    stiffness = scratch(stored, (STRESS_PAIRS, STRESS_PAIRS))
    kirchhoff_stress(system, layout, work, system.sizes.rows - 1, stress)
    copy(stored, rows(stiffness, 0.0, ()), 36)
    copy(stress, strain, 6)
    factorize(stiffness, 0.0, True)
    solve(stiffness, strain)
    return 0.5 * dot(stress, strain)
