"""A body along a load path, in steps that are cut for convergence and for accuracy."""

import warnings
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from dmn.base.errors import SolveError
from dmn.base.physics import Array, Physics
from dmn.base.status import Status
from dmn.data.cases.load import Ramps, prescribes_stress
from dmn.online.kernels.cutting import (
    CutbackLimits,
    Substeps,
    after_error_control,
    after_substep,
    exhausted,
    new_trend,
    next_length,
    stretch_changed_sign,
)
from dmn.online.kernels.rigid_rotation import LEAST_VOLUME_LOSS, rotation_between, volume_loss
from rve.cells.meshes.mesh import format_point
from rve.dns.iteration.newton import equilibrate
from rve.dns.operator import Body, CellLoad, CellOperator, QuadraturePoints, Solution, Unconverged

_CUTBACK_LIMITS = CutbackLimits(2.0**-6, 12)
"""Tighter than a network's, as every attempt is expensive."""
_HARD_CUTS = 2
"""After this many cuts in one step, the path counts as hard to solve."""
_DISTORTING_STRETCH = 3.0
"""A local stretch this many times the mean one is reported, as it distorts the elements."""
_SLACK_FOR_ERROR_CONTROL = 4e7
"""Times the square of a ramp's tolerance, this limits the slack. With more, the solution's noise
would pass for an error of time integration, and the steps would be cut without end."""
_SHORTEST_APPROACH = 2.0**-20
"""A substep is not shortened below this to meet a limit."""
_UNSTABLE = "it buckles, folds or forms a band"


class PathWarning(UserWarning):
    """A warning about one load path, rather than about the cell or the laws."""


class Limits(Protocol):
    """What ends a path early."""

    reached: bool

    def share_allowed(self, solution: Solution, load: CellLoad) -> float:
        """The share of the substep to `solution` that is estimated to reach a limit, or 1."""

    def accept(self) -> None:
        """Take the last substep that was asked about."""


def follow(
    mesh: CellOperator,
    body: Body,
    physics: Physics,
    path: Ramps,
    Q: Array,
    least_tolerance: float,
    limits: Limits | None = None,
) -> Iterator[tuple[Solution, Array, Array]]:
    """The solution, and its mean strain and stress in the load's axes, at rest and at each step.

    If the `limits` are reached, the last step ends there.
    """
    rest, T_start, done, largest = physics.undeformed, 0.0, 0, 0.0
    unknowns = np.concatenate([np.zeros(mesh.size), rest])
    solution = body.respond(unknowns, None, CellLoad(0 * Q, rest, 0.0, 0.0))
    strain, stress = rest, solution.force[-physics.size :] @ Q
    yield solution, strain, stress
    hard, unstable, ended = False, None, False
    anchor, was_controlled, trend = 0 * rest, path.strain_controlled[0], new_trend(physics.size)
    for steps, controlled, end, anchored, duration, T_end, tol in zip(*path, strict=True):
        start = np.where(controlled, strain, stress)
        substeps, free = Substeps(), Q * ~controlled @ Q.T
        anchor, was_controlled = np.where(controlled == was_controlled, anchor, start), controlled
        slack = min(least_tolerance, _SLACK_FOR_ERROR_CONTROL * tol**2) if tol else least_tolerance
        rate: Array | None = None
        for step in range(1, steps + 1):
            rotation = 0 * rest
            if physics.finite and controlled.all():
                goal = Q @ (start + step / steps * (end + anchored * anchor - start))
                if rotated := _rotated(mesh, physics, solution, goal):
                    rotation = (rotated.unknowns - solution.unknowns)[-physics.size :] @ Q
                    solution, rate = rotated, None
                    body.forget()
            while substeps.position < step and not ended:
                length = next_length(substeps, step)
                share, dt = (substeps.position + length) / steps, duration * length / steps
                target = (1 - share) * start + share * (end + anchored * anchor)
                target += (step - substeps.position - length) * rotation
                load = CellLoad(free, Q @ target, dt, (1 - share) * T_start + share * T_end)
                guess = None if rate is None else solution.unknowns + length * rate
                status, advanced, remark = equilibrate(body, solution, guess, load, slack * largest)
                if status == Status.CONVERGED and physics.finite:
                    reached = advanced.unknowns[-physics.size :] @ Q
                    stretches = np.flatnonzero(~controlled[: physics.dim])
                    if any(stretch_changed_sign(strain[i], reached[i]) for i in stretches):
                        status = Status.STRAYED
                        body.forget()
                if status == Status.CONVERGED:
                    rate = (advanced.unknowns - solution.unknowns) / length
                    allowed = limits.share_allowed(advanced, load) if limits else 1.0
                    if allowed < 1 and length > _SHORTEST_APPROACH:
                        substeps = substeps._replace(substep=_on_grid(allowed * length))
                        continue
                    # Round-off in a prescribed zero would pass for a value in comparing curves.
                    strain = np.where(controlled, target, advanced.unknowns[-physics.size :] @ Q)
                    stress = np.where(controlled, advanced.force[-physics.size :] @ Q, target)
                    response = np.array([strain - rest, stress])
                    substeps, kept = after_error_control(substeps, step, trend, response, dt, tol)
                    solution = advanced if kept else solution
                    if kept and limits:
                        limits.accept()
                        ended = limits.reached
                    largest = max(largest, solution.tolerance)
                else:
                    # The last direction is worth one more try: the tangent here is elastic.
                    rate = None if substeps.cuts else rate
                    substeps = after_substep(substeps, step, False)
                    hard |= substeps.cuts >= _HARD_CUTS
                if status != Status.CONVERGED and exhausted(substeps, _CUTBACK_LIMITS):
                    stressed = prescribes_stress(path, done + step)
                    # No other solver can pass a limit load.
                    limit = status == Status.RUNAWAY or (stressed and done + step > 1)
                    stable = False if unstable else body.stayed_stable(free, False)
                    cause = _cause(status, stressed, stable, unstable or done + step)
                    cause += remark + _distortion_note(mesh, physics, solution)
                    raise (SolveError if limit and not physics.finite else Unconverged)(cause)
                del advanced
            if not unstable and body.stayed_stable(free, step == steps or ended) is False:
                unstable = done + step
            yield solution, strain, stress
            if ended:
                break
        if ended:
            break
        T_start, done = T_end, done + steps
    note = _distortion_note(mesh, physics, solution) if hard or unstable else ""
    if unstable:
        warnings.warn(
            f"the cell loses stability by step {unstable}: {_UNSTABLE}. From there on the curve is "
            f"one of several, and depends on the mesh and on the cell's size{note}",
            PathWarning,
            stacklevel=5,
        )
    elif note:
        warnings.warn(f"the DNS was hard to solve{note}", PathWarning, stacklevel=5)


def _on_grid(length: float) -> float:
    """A length that keeps the substeps' positions exact."""
    return max(round(length * 2**30), 1) / 2**30


def _rotated(
    mesh: CellOperator, physics: Physics, solution: Solution, goal: Array
) -> Solution | None:
    """The solution after the rigid rotation of a step to the mean F `goal`, if it has one."""
    unknowns, d = solution.unknowns, physics.dim
    before, after, R = np.tile(np.eye(3), (3, 1, 1))
    before[:d, :d], after[:d, :d] = physics.to_tensor(np.array([unknowns[-physics.size :], goal]))
    if volume_loss(before, after) < LEAST_VOLUME_LOSS:
        return None
    rotation_between(before, after, R)
    fluctuation = mesh.from_places(mesh.to_places(unknowns[: mesh.size]) @ R[:d, :d].T)
    mean = physics.to_vector((R @ before)[:d, :d])
    rotated = np.concatenate([fluctuation, unknowns[mesh.size : -physics.size], mean])
    return solution._replace(unknowns=rotated)


def _cause(status: Status, stressed: bool, stable: bool | None, step: int) -> str:
    if stable is None or stressed or status == Status.INADMISSIBLE:
        return status.explain(stressed)
    if stable:
        return "Newton's method did not converge, though the cell showed no loss of stability"
    return f"the cell loses stability by step {step}: {_UNSTABLE}, and no equilibrium was found"


def _distortion_note(mesh: CellOperator, physics: Physics, solution: Solution) -> str:
    """A sentence that says where a finite stretch is far above its mean, or "" if nowhere."""
    if not physics.finite:
        return ""
    fluctuation, mean = solution.unknowns[: mesh.size], solution.unknowns[-physics.size :]

    def stretch(strain: Array) -> Array:
        return np.linalg.svd(physics.to_tensor(strain), compute_uv=False)[..., 0]

    def most_stretched(points: QuadraturePoints) -> tuple[float, int, int]:
        point = np.argmax(stretches := stretch(mean + points.strain))
        return stretches[point], points.phase[point], points.element[point]

    most, phase, element = max(map(most_stretched, mesh.points(fluctuation)))
    if most < _DISTORTING_STRETCH * stretch(mean):
        return ""
    return (
        f". Phase '{mesh.cell.phases[phase]}' is stretched {most:.2g}-fold near "
        f"{format_point(mesh.cell.centres(np.array([element]))[0])}, against {stretch(mean):.3g} "
        "in the mean, which distorts the elements there; widen or refine that place"
    )
