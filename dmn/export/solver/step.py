"""One load step of an exported material. These kernels are translated, and never run in Python.

Tensors come and go as Fortran stores them, with the last index first. The state holds the
temperature, the mean strain from rest, the unknowns, the internal variables, and then the last
change in the strain and the unknowns. What the structure keeps for the next step comes last.
"""

from typing import Any, NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, copy, determinant, dot
from dmn.kernels.blocks import Block, scratch, tail
from dmn.kernels.jit import method
from dmn.kernels.point import Dims, is_finite
from dmn.kernels.system import System, Workspace, weight_of, workspace_in
from dmn.online.kernels.batch import extrapolation
from dmn.online.kernels.cutting import Substeps, new_trend
from dmn.online.kernels.newton import CONVERGED
from dmn.online.kernels.step import Ramp, Solution, take_step

STRESS_PAIRS = np.array([[0, 0], [1, 1], [2, 2], [0, 1], [0, 2], [1, 2]])
_SPACE, _SIX = (0, 0, 0), (0,) * 6


class TensorLayout(NamedTuple):
    """How the solver's vectors make 3 × 3 tensors."""

    place: Array
    scale: Array
    """A tensor's entry over the vector's; zero for what the vector lacks."""
    controlled: Array


class Outputs(NamedTuple):
    """What is reported of each phase, and where."""

    start: Array
    """Of its stress, which its mean and largest plastic strain may follow; or −1."""
    plastic: Array
    """The place of the equivalent plastic strain among its variables, or −1."""
    fraction: Array
    folded: Array
    """(phases, 6, unknowns + m + 1): Σ w σ of the points that the solver does not visit."""
    reach: int
    """The place of the largest strain so far, over the checked one; or −1."""
    checked: float


@method
def recall(structure: Any, dims: Dims, work: Workspace, kept: Block) -> bool:
    """Whether it could restore the last step's factors, for the first iterations."""
    return False


@method
def finish(structure: Any, dims: Dims, work: Workspace, kept: Block) -> None:
    """Complete the solution's mean stress and tangent, if that was put off, and fill in `kept`."""


def advance(
    system: System,
    layout: TensorLayout,
    memory: Block,
    given: tuple[Block, float, float],
    state: Block,
) -> Real:
    """To the strain, after the time and at the temperature `given`. Returns the `Status`.

    A step that fails is cut, and the state changes only once all of it has converged.
    """
    (tensor, dt, heat), work, m = given, workspace_in(system, memory), system.dims.strain
    count, rest = len(m) + system.sizes.unknowns, system.points.undeformed
    variables, old = system.points.state_start[-1], tail(state, 1)
    reached, change = tail(work.new_state, variables), tail(old, count + variables)
    solution, kept = Solution(reached, tail(reached, count), new_trend(len(m))), tail(change, count)
    start, end, no_rotation = scratch(dt, (m,)), scratch(dt, (m,)), scratch(dt, (m,))
    copy(old, reached, count)
    copy(change, solution.change, count)
    copy(tail(old, count), work.old_state, variables)
    for i in range(len(m)):
        start[i] = reached[i] = old[i] + rest[i]
        end[i] = no_rotation[i] = 0.0
    for i in range(3):
        for j in range(3):
            end[layout.place[i, j]] += layout.scale[i, j] * tensor[j, i]

    alike, ahead = extrapolation(start, end, change)
    warm = alike and recall(system.structure, system.dims, work, kept)
    progress = Substeps(0.0, 1.0, 0), 1.0 / max(ahead, 1e-30) if alike else 0.0, warm
    ramp = Ramp(1, layout.controlled, start, end, no_rotation, dt, (state[0], heat), 0.0)
    status = take_step(system, work, ramp, 1, solution, progress)[0]
    if status != CONVERGED:
        return status

    finish(system.structure, system.dims, work, kept)
    state[0] = heat
    for i in range(len(m)):
        reached[i] -= rest[i]
    for i in range(count):
        change[i], old[i] = reached[i] - old[i], reached[i]
    copy(work.new_state, tail(old, count), variables)
    return CONVERGED


def respond(
    system: System, layout: TensorLayout, memory: Block, stress: Block, tangent: Block
) -> None:
    """The mean stress and tangent that `advance` found."""
    work, root, (place, scale, _) = workspace_in(system, memory), system.sizes.rows - 1, layout
    for i in range(3):
        for j in range(3):
            stress[j, i] = scale[i, j] * work.stress[root, place[i, j]]
            for k in range(3):
                for n in range(3):
                    entry = work.tangent[root, place[i, j], place[k, n]]
                    tangent[n, k, j, i] = scale[i, j] * scale[k, n] * entry


def report(
    system: System, layout: TensorLayout, memory: Block, outputs: Outputs, heat: float, named: Block
) -> None:
    """Fill in the named outputs. A phase's stress is Cauchy's, averaged over its present volume."""
    work, points, count = workspace_in(system, memory), system.points, system.sizes.unknowns
    m, mean = len(system.dims.strain), work.strain[system.sizes.rows - 1]
    volumes, stress = scratch(heat, (outputs.start,)), scratch(heat, (_SIX,))
    shares = scratch(heat, (outputs.start,))
    for phase in range(len(volumes)):
        start, folded = outputs.start[phase], outputs.folded[phase]
        shares[phase], volumes[phase] = outputs.fraction[phase], 0.0
        for k in range(0 if start < 0 else 6):
            named[start + k] = folded[k, count + m] * heat
            for i in range(count):
                named[start + k] += folded[k, i] * work.unknowns[i]
            for i in range(m):
                named[start + k] += folded[k, count + i] * mean[i]
        if outputs.plastic[phase] >= 0:
            named[start + 6] = named[start + 7] = 0.0
    for point in range(len(points.phase)):
        phase = points.phase[point]
        start = outputs.start[phase]
        if start < 0:
            continue
        weight = weight_of(system.structure, system.dims, work, points.weight, point)
        shares[phase] += weight - points.weight[point]
        volumes[phase] += weight * (_kirchhoff(system, layout, work, point, stress) - 1.0)
        for k in range(6):
            named[start + k] += weight * stress[k]
        if outputs.plastic[phase] >= 0:
            flow = work.new_state[points.state_start[point] + outputs.plastic[phase]]
            named[start + 6] += weight * flow
            named[start + 7] = max(named[start + 7], flow)
    for phase in range(len(volumes)):
        for k in range(0 if outputs.start[phase] < 0 else 6):
            named[outputs.start[phase] + k] /= shares[phase] + volumes[phase]
        if outputs.plastic[phase] >= 0:
            named[outputs.start[phase] + 6] /= shares[phase]
    for i in range(3 if outputs.reach >= 0 else 0):
        for j in range(3):
            place = layout.place[i, j]
            share = abs(layout.scale[i, j] * (mean[place] - points.undeformed[place]))
            named[outputs.reach] = max(named[outputs.reach], share / outputs.checked)


def _kirchhoff(
    system: System, layout: TensorLayout, work: Workspace, point: int, result: Block
) -> Real:
    """Fill in a point's stress times J, and return J."""
    place, scale, _ = layout
    if not is_finite(system.dims):
        for k in range(6):
            row, column = STRESS_PAIRS[k, 0], STRESS_PAIRS[k, 1]
            result[k] = scale[row, column] * work.stress[point, place[row, column]]
        return 1.0
    F, P = scratch(result, (_SPACE, _SPACE)), scratch(result, (_SPACE, _SPACE))
    for i in range(3):
        for j in range(3):
            F[i, j] = scale[i, j] * work.strain[point, place[i, j]]
            P[i, j] = scale[i, j] * work.stress[point, place[i, j]]
    for k in range(6):
        result[k] = dot(P[STRESS_PAIRS[k, 0]], F[STRESS_PAIRS[k, 1]])
    return determinant(F, P)
