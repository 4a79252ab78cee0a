"""One load step of an exported material.

Tensors are passed as Fortran stores them, with the last index first. The state holds the
temperature, the mean strain from rest, the unknowns, the internal variables, and then the last
change in the strain and the unknowns. The model's stored factors, if any, come last.
"""

from typing import Any, NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, copy, determinant, dot
from dmn.kernels.blocks import Block, scratch, tail
from dmn.kernels.jit import method
from dmn.kernels.point import Dims, is_finite
from dmn.kernels.system import System, Workspace, weight_of, workspace_in
from dmn.models.family.kernels.terms import SPACE
from dmn.online.kernels.batch import extrapolation
from dmn.online.kernels.cutting import Substeps, new_trend
from dmn.online.kernels.newton import CONVERGED
from dmn.online.kernels.step import Ramp, Solution, take_step

STRESS_PAIRS = np.array([[0, 0], [1, 1], [2, 2], [0, 1], [0, 2], [1, 2]])


class TensorLayout(NamedTuple):
    """How the solver's vectors make 3 × 3 tensors."""

    component: Array
    scale: Array
    """A tensor's entry over the vector's; zero for what the vector lacks."""
    controlled: Array
    """Whether the host prescribes the strain. In a shell the others are free of stress."""


class Outputs(NamedTuple):
    """What is reported of each phase, and where."""

    start: Array
    """The index of each phase's stress, or −1. Its mean and largest plastic strain may follow."""
    plastic: Array
    """The index of the equivalent plastic strain among each phase's internal variables, or −1."""
    fraction: Array
    folded: Array
    """(phases, 6, unknowns + m + 1): Σ w σ of the points that the solver does not visit."""
    range_index: int
    """The index of RANGE, the largest strain so far over `checked`; or −1."""
    checked: float


@method
def restore_factors(structure: Any, dims: Dims, work: Workspace, stored: Block) -> bool:
    """Restore the last step's factors for the first iterations. Returns whether there were any."""
    return False


@method
def finish(structure: Any, dims: Dims, work: Workspace, stored: Block) -> None:
    """Complete the mean stress and tangent, if they were deferred, and fill in `stored`."""


def advance(
    system: System,
    layout: TensorLayout,
    memory: Block,
    given: tuple[Block, float, float],
    state: Block,
) -> Real:
    """Take one step, `given` the final strain, dt and the final temperature. Returns the `Status`.

    A step that fails is cut, and the state changes only once all of it has converged.
    """
    (tensor, dt, temperature), work, m = given, workspace_in(system, memory), system.dims.strain
    count, rest = len(m) + system.sizes.unknowns, system.points.undeformed
    variables, old = system.points.state_start[-1], tail(state, 1)
    values, change = tail(work.new_state, variables), tail(old, count + variables)
    solution, stored = Solution(values, tail(values, count), new_trend(len(m))), tail(change, count)
    start, end, no_rotation = scratch(dt, (m,)), scratch(dt, (m,)), scratch(dt, (m,))
    copy(old, values, count)
    copy(change, solution.change, count)
    copy(tail(old, count), work.old_state, variables)
    for i in range(len(m)):
        start[i] = values[i] = old[i] + rest[i]
        end[i] = no_rotation[i] = 0.0
    for i in range(3):
        for j in range(3):
            end[layout.component[i, j]] += layout.scale[i, j] * tensor[j, i]

    for i in range(len(m)):
        if not layout.controlled[i]:
            start[i] = end[i] = 0.0

    alike, ratio = extrapolation(start, end, change, layout.controlled)
    warm = alike and restore_factors(system.structure, system.dims, work, stored)
    progress = Substeps(0.0, 1.0, 0), 1.0 / max(ratio, 1e-30) if alike else 0.0, warm
    ramp = Ramp(1, layout.controlled, start, end, no_rotation, dt, (state[0], temperature), 0.0)
    status = take_step(system, work, ramp, 1, solution, progress)[0]
    if status != CONVERGED:
        return status

    finish(system.structure, system.dims, work, stored)
    state[0] = temperature
    for i in range(len(m)):
        values[i] -= rest[i]
    for i in range(count):
        change[i], old[i] = values[i] - old[i], values[i]
    copy(work.new_state, tail(old, count), variables)
    return CONVERGED


def condense_in_a_shell(system: System, memory: Block, outputs: Block, index: int) -> None:
    """Leave the tangent of plane stress and, apart from that, the transverse shears' tangent.

    The output at that `index` gets the strain through the thickness.
    """
    work, mean_row = workspace_in(system, memory), system.sizes.rows - 1
    C, shears = work.tangent[mean_row], scratch(outputs, ((0, 0), (0, 0)))
    outputs[index] = work.strain[mean_row, 2]
    for k in (2, 3, 4):
        if k == 3:
            for i in range(2):
                for j in range(2):
                    shears[i, j] = C[3 + i, 3 + j]
        inverse = 1.0 / C[k, k] if abs(C[k, k]) > 1e-14 * system.points.modulus else 0.0
        for i in range(6):
            for j in range(6):
                if i != k and j != k:
                    C[i, j] -= C[i, k] * inverse * C[k, j]
        for i in range(6):
            C[i, k] = C[k, i] = 0.0
        work.stress[mean_row, k] = 0.0
    for i in range(2):
        for j in range(2):
            C[3 + i, 3 + j] = shears[i, j]


def respond(
    system: System, layout: TensorLayout, memory: Block, stress: Block, tangent: Block
) -> None:
    """Fill in the mean stress and tangent that `advance` found."""
    work, mean_row = workspace_in(system, memory), system.sizes.rows - 1
    component, scale, _ = layout
    for i in range(3):
        for j in range(3):
            stress[j, i] = scale[i, j] * work.stress[mean_row, component[i, j]]
            for k in range(3):
                for n in range(3):
                    entry = work.tangent[mean_row, component[i, j], component[k, n]]
                    tangent[n, k, j, i] = scale[i, j] * scale[k, n] * entry


def report(
    system: System, layout: TensorLayout, memory: Block, outputs: Outputs, rise: float, state: Block
) -> None:
    """Fill in the named outputs, which start the host's `state`, at the temperature `rise`. A
    phase's stress is Cauchy's, averaged over its present volume."""
    work, points, count = workspace_in(system, memory), system.points, system.sizes.unknowns
    m, mean = len(system.dims.strain), work.strain[system.sizes.rows - 1]
    volumes, stress = scratch(rise, (outputs.start,)), scratch(rise, (STRESS_PAIRS,))
    shares = scratch(rise, (outputs.start,))
    for phase in range(len(volumes)):
        start, folded = outputs.start[phase], outputs.folded[phase]
        shares[phase], volumes[phase] = outputs.fraction[phase], 0.0
        for k in range(0 if start < 0 else 6):
            state[start + k] = folded[k, count + m] * rise
            for i in range(count):
                state[start + k] += folded[k, i] * work.unknowns[i]
            for i in range(m):
                state[start + k] += folded[k, count + i] * mean[i]
        if outputs.plastic[phase] >= 0:
            state[start + 6] = state[start + 7] = 0.0
    for point in range(len(points.phase)):
        phase = points.phase[point]
        start = outputs.start[phase]
        if start < 0:
            continue
        weight = weight_of(system.structure, system.dims, work, points.weight, point)
        shares[phase] += weight - points.weight[point]
        volumes[phase] += weight * (kirchhoff_stress(system, layout, work, point, stress) - 1.0)
        for k in range(6):
            state[start + k] += weight * stress[k]
        if outputs.plastic[phase] >= 0:
            plastic_strain = work.new_state[points.state_start[point] + outputs.plastic[phase]]
            state[start + 6] += weight * plastic_strain
            state[start + 7] = max(state[start + 7], plastic_strain)
    for phase in range(len(volumes)):
        for k in range(0 if outputs.start[phase] < 0 else 6):
            state[outputs.start[phase] + k] /= shares[phase] + volumes[phase]
        if outputs.plastic[phase] >= 0:
            state[outputs.start[phase] + 6] /= shares[phase]
    for i in range(3 if outputs.range_index >= 0 else 0):
        for j in range(3):
            component = layout.component[i, j]
            share = abs(layout.scale[i, j] * (mean[component] - points.undeformed[component]))
            state[outputs.range_index] = max(state[outputs.range_index], share / outputs.checked)


def kirchhoff_stress(
    system: System, layout: TensorLayout, work: Workspace, point: int, result: Block
) -> Real:
    """Fill in a point's stress times J, and return J."""
    component, scale, _ = layout
    if not is_finite(system.dims):
        for k in range(6):
            row, column = STRESS_PAIRS[k, 0], STRESS_PAIRS[k, 1]
            result[k] = scale[row, column] * work.stress[point, component[row, column]]
        return 1.0
    F, P = scratch(result, (SPACE, SPACE)), scratch(result, (SPACE, SPACE))
    for i in range(3):
        for j in range(3):
            F[i, j] = scale[i, j] * work.strain[point, component[i, j]]
            P[i, j] = scale[i, j] * work.stress[point, component[i, j]]
    for k in range(6):
        result[k] = dot(P[STRESS_PAIRS[k, 0]], F[STRESS_PAIRS[k, 1]])
    return determinant(F, P)
