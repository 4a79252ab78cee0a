"""One load step at one material point, in substeps. `predict`, `Composite` and exports share it."""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.algebra import copy
from dmn.kernels.blocks import Block, scratch
from dmn.kernels.jit import shared
from dmn.kernels.point import is_finite
from dmn.kernels.system import Load, System, Workspace
from dmn.online.kernels.cutting import (
    LARGEST_CORRECTION,
    SMALLEST_CHECKED_SUBSTEP,
    SMALLEST_SUBSTEP,
    CutbackLimits,
    Substeps,
    after_error_control,
    after_substep,
    exhausted,
    next_length,
    stretch_changed_sign,
)
from dmn.online.kernels.newton import CONVERGED, STRAYED, equilibrate


class Ramp(NamedTuple):
    """A load that changes linearly over `steps` steps."""

    steps: int
    strain_controlled: Array
    start: Block
    end: Block
    rotation: Block
    """How far the mean F was rotated rigidly at the start of the present step."""
    duration: float
    temperatures: tuple[float, float]
    tolerance: float
    """The tolerance on a substep's error in time integration; zero if that is not controlled."""


class Solution(NamedTuple):
    """The last converged solution. Its internal variables are the workspace's old state."""

    values: Block
    """The mean strain, and then the model's unknowns."""
    change: Block
    """The change of `values` in the last substep."""
    trend: Array
    """The history that error control needs; see `new_trend`."""


@shared
def take_step(
    system: System,
    work: Workspace,
    ramp: Ramp,
    step: int,
    solution: Solution,
    progress: tuple[Substeps, float, bool],
) -> tuple[float, Substeps, float]:
    """Advance the solution to the end of `step`. Returns a `Status` and the new `progress[:2]`.

    `progress` holds the substeps so far; the length of the substep that gave `solution.change`, or
    zero if that must not be extrapolated; and whether `work` holds tangents of a nearby solution.
    """
    (substeps, last_length, warm), (values, change, trend) = progress, solution
    mean_row, m, count = system.sizes.rows - 1, len(system.dims.strain), system.sizes.unknowns
    target, response, status = scratch(0.0, (system.dims.strain,)), np.empty((2, m)), CONVERGED
    # Step 0 is one substep of length zero.
    while substeps.position < step or step == 0:
        length, guessed = next_length(substeps, step), last_length > 0
        share, dt = (substeps.position + length) / ramp.steps, ramp.duration * length / ramp.steps
        ratio = length / last_length if guessed else 0.0
        for i in range(m):
            target[i] = (1.0 - share) * ramp.start[i] + share * ramp.end[i]
            target[i] += (step - substeps.position - length) * ramp.rotation[i]
            work.strain[mean_row, i] = values[i] + ratio * change[i]
        for i in range(count):
            work.unknowns[i] = values[m + i] + ratio * change[m + i]
        temperature = ramp.temperatures[0] + share * (ramp.temperatures[1] - ramp.temperatures[0])
        load = Load(ramp.strain_controlled, target, dt, temperature)
        status = equilibrate(system, work, load, not guessed and step > 0, guessed and warm)
        if status == CONVERGED and _strayed(system, work, load, solution, length, ratio):
            status = STRAYED
        if status != CONVERGED:
            substeps, last_length = after_substep(substeps, step, False), 0.0
            if exhausted(substeps, CutbackLimits(SMALLEST_SUBSTEP, system.options.most_cuts)):
                break
            continue
        for i in range(m):
            response[0, i] = work.strain[mean_row, i] - system.points.undeformed[i]
            response[1, i] = work.stress[mean_row, i]
        substeps, keep = after_error_control(substeps, step, trend, response, dt, ramp.tolerance)
        if not keep:
            continue
        for i in range(m):
            change[i], values[i] = work.strain[mean_row, i] - values[i], work.strain[mean_row, i]
        for i in range(count):
            change[m + i], values[m + i] = work.unknowns[i] - values[m + i], work.unknowns[i]
        copy(work.new_state, work.old_state, system.points.state_start[-1])
        last_length, warm = length, True
        if step == 0:
            break
    return status, substeps, last_length


@shared
def _strayed(
    system: System, work: Workspace, load: Load, last: Solution, length: float, ratio: float
) -> bool:
    """Whether a substep at finite strain may have ended on another branch of equilibrium."""
    m, mean, strayed = len(system.dims.strain), work.strain[system.sizes.rows - 1], False
    if is_finite(system.dims):
        for i in range(system.sizes.unknowns if length > SMALLEST_CHECKED_SUBSTEP else 0):
            correction = work.unknowns[i] - last.values[m + i] - ratio * last.change[m + i]
            strayed = strayed or not abs(correction) < LARGEST_CORRECTION
        for i in range(len(system.dims.space)):
            free = not load.strain_controlled[i]
            strayed = strayed or (free and stretch_changed_sign(last.values[i], mean[i]))
    return strayed
