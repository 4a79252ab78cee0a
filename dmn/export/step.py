"""One load step of an exported material. These kernels are translated, and never run in Python.

Tensors come and go as Fortran stores them, with the last index first. The state holds the
temperature, the mean strain from rest, the unknowns, the internal variables, and then the last
change in the strain and the unknowns. What the structure keeps for the next step comes last.
"""

from typing import Any, NamedTuple

import numpy as np

from dmn.base.notation import Array
from dmn.kernels.algebra import Real, copy, dot
from dmn.kernels.blocks import Block, scratch, tail
from dmn.kernels.jit import method
from dmn.kernels.point import Axes
from dmn.kernels.system import Load, System, Work, carve, weight_of
from dmn.laws.hyperelastic import determinant
from dmn.online.kernels.batch import extrapolate
from dmn.online.kernels.cutting import (
    LARGEST_SURPRISE,
    SMALLEST_CAREFUL_SUBSTEP,
    SMALLEST_SUBSTEP,
    Patience,
    Stride,
    after,
    exhausted,
    next_length,
)
from dmn.online.kernels.newton import CONVERGED, STRAYED, equilibrate

STRESS_PAIRS = np.array([[0, 0], [1, 1], [2, 2], [0, 1], [0, 2], [1, 2]])
_SPACE, _SIX = (0, 0, 0), (0,) * 6


class Layout(NamedTuple):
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
def recall(structure: Any, axes: Axes, work: Work, kept: Block) -> bool:
    """Whether it could restore the last step's factors, for the first iterations."""
    return False


@method
def finish(structure: Any, axes: Axes, work: Work, kept: Block) -> None:
    """Complete the solution's mean stress and tangent, if that was put off, and fill in `kept`."""


def advance(
    system: System, layout: Layout, memory: Block, given: tuple[Block, float, float], state: Block
) -> Real:
    """To the strain, after the time and at the temperature `given`. Returns the `Status`.

    A step that fails is cut, and the state changes only once all of it has converged.
    """
    (tensor, dt, heat), work, m = given, carve(system, memory), system.axes.strain
    root, count, rest = system.sizes.rows - 1, system.sizes.unknowns, system.points.undeformed
    variables, mean, old = system.points.state_start[-1], work.strain[root], tail(state, 1)
    reached, change = tail(work.new_state, variables), tail(old, len(m) + count + variables)
    kept = tail(change, len(m) + count)
    end, target = scratch(dt, (m,)), scratch(dt, (m,))
    for i in range(len(m)):
        reached[i], end[i] = old[i] + rest[i], 0.0
    for i in range(3):
        for j in range(3):
            end[layout.place[i, j]] += layout.scale[i, j] * tensor[j, i]
    copy(tail(old, len(m)), tail(reached, len(m)), count)
    copy(tail(old, len(m) + count), work.old_state, variables)

    stride = Stride(0.0, 1.0, 0)
    while stride.position < 1.0:
        length = next_length(stride, 1)
        progress = stride.position + length
        for i in range(len(m)):
            target[i] = (1.0 - progress) * (old[i] + rest[i]) + progress * end[i]
        copy(reached, mean, len(m))
        copy(tail(reached, len(m)), work.unknowns, count)
        guessed = stride.cuts == 0 and extrapolate(work, root, count, target, change)
        temperature = (1.0 - progress) * state[0] + progress * heat
        load = Load(layout.controlled, target, dt * length, temperature)
        warm = guessed and recall(system.structure, system.axes, work, kept)
        status = equilibrate(system, work, load, not guessed, warm)
        if rest[0] > 0 and status == CONVERGED and length > SMALLEST_CAREFUL_SUBSTEP:
            for i in range(count):
                if abs(work.unknowns[i] - reached[len(m) + i]) >= LARGEST_SURPRISE:
                    status = STRAYED
        stride = after(stride, 1, status == CONVERGED)
        if status == CONVERGED:
            copy(mean, reached, len(m))
            copy(work.unknowns, tail(reached, len(m)), count)
            copy(work.new_state, work.old_state, variables)
        elif exhausted(stride, Patience(SMALLEST_SUBSTEP, system.effort.most_cuts)):
            return status

    finish(system.structure, system.axes, work, kept)
    state[0] = heat
    for i in range(len(m)):
        reached[i] -= rest[i]
    for i in range(len(m) + count):
        change[i], old[i] = reached[i] - old[i], reached[i]
    copy(work.new_state, tail(old, len(m) + count), variables)
    return CONVERGED


def respond(system: System, layout: Layout, memory: Block, stress: Block, tangent: Block) -> None:
    """The mean stress and tangent that `advance` found."""
    work, root, (place, scale, _) = carve(system, memory), system.sizes.rows - 1, layout
    for i in range(3):
        for j in range(3):
            stress[j, i] = scale[i, j] * work.stress[root, place[i, j]]
            for k in range(3):
                for n in range(3):
                    entry = work.tangent[root, place[i, j], place[k, n]]
                    tangent[n, k, j, i] = scale[i, j] * scale[k, n] * entry


def report(
    system: System, layout: Layout, memory: Block, outputs: Outputs, heat: float, named: Block
) -> None:
    """Fill in the named outputs. A phase's stress is Cauchy's, averaged over its present volume."""
    work, points, count = carve(system, memory), system.points, system.sizes.unknowns
    m, mean = len(system.axes.strain), work.strain[system.sizes.rows - 1]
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
        weight = weight_of(system.structure, system.axes, work, points.weight, point)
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


def _kirchhoff(system: System, layout: Layout, work: Work, point: int, result: Block) -> Real:
    """Fill in a point's stress times J, and return J."""
    place, scale, _ = layout
    if not system.points.undeformed[0]:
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
