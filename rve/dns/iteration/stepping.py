"""A body along a load path, in steps that are cut for convergence and for accuracy."""

import warnings
from collections.abc import Iterator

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
from rve.cells.meshes.mesh import spelt
from rve.dns.iteration.newton import equilibrate
from rve.dns.operator import Body, CellLoad, CellOperator, QuadraturePoints, Solution, Unconverged

_PATIENCE = CutbackLimits(2.0**-6, 12)
"""Less than a network has, as every try is dear."""
_HARD_CUTS, _DISTORTING_STRETCH = 2, 3.0
_UNSTABLE = "it buckles, folds or forms a band"


class PathWarning(UserWarning):
    """It is about one load path, rather than about the cell or the laws."""


def follow(
    mesh: CellOperator, body: Body, physics: Physics, path: Ramps, Q: Array, least_tolerance: float
) -> Iterator[tuple[Solution, Array, Array]]:
    """The solution, and its mean strain and stress in the load's axes, at rest and at each step."""
    rest, temperature, done, floor = physics.undeformed, 0.0, 0, 0.0
    unknowns = np.concatenate([np.zeros(mesh.size), rest])
    solution = body.respond(unknowns, None, CellLoad(0 * Q, rest, 0.0, 0.0))
    strain, stress = rest, solution.force[-physics.size :] @ Q
    yield solution, strain, stress
    hard, unstable = False, None
    anchor, before, pace = 0 * rest, path.strain_controlled[0], new_trend(physics.size)
    for steps, controlled, end, anchored, duration, end_heat, tolerance in zip(*path, strict=True):
        start, stride, free = (
            np.where(controlled, strain, stress),
            Substeps(),
            Q * ~controlled @ Q.T,
        )
        anchor, before = np.where(controlled == before, anchor, start), controlled
        rate: Array | None = None
        for step in range(1, steps + 1):
            turn = 0 * rest
            if physics.finite and controlled.all():
                goal = Q @ (start + step / steps * (end + anchored * anchor - start))
                if turned := _turned(mesh, physics, solution, goal):
                    turn = (turned.unknowns - solution.unknowns)[-physics.size :] @ Q
                    solution, rate = turned, None
                    body.forget()
            while stride.position < step:
                length = next_length(stride, step)
                share, dt = (stride.position + length) / steps, duration * length / steps
                target = (1 - share) * start + share * (end + anchored * anchor)
                target += (step - stride.position - length) * turn
                load = CellLoad(free, Q @ target, dt, (1 - share) * temperature + share * end_heat)
                guess = None if rate is None else solution.unknowns + length * rate
                status, advanced, remark = equilibrate(body, solution, guess, load, floor)
                if status == Status.CONVERGED and physics.finite:
                    reached = advanced.unknowns[-physics.size :] @ Q
                    stretches = np.flatnonzero(~controlled[: physics.dim])
                    if any(stretch_changed_sign(strain[i], reached[i]) for i in stretches):
                        status = Status.STRAYED
                        body.forget()
                if status == Status.CONVERGED:
                    rate = (advanced.unknowns - solution.unknowns) / length
                    # Round-off in a prescribed zero would pass for a value in comparing curves.
                    strain = np.where(controlled, target, advanced.unknowns[-physics.size :] @ Q)
                    stress = np.where(controlled, advanced.force[-physics.size :] @ Q, target)
                    response = np.array([strain - rest, stress])
                    stride, kept = after_error_control(stride, step, pace, response, dt, tolerance)
                    solution = advanced if kept else solution
                    floor = max(floor, least_tolerance * solution.tolerance)
                else:
                    # The last direction is worth one more try: the tangent here is elastic.
                    stride, rate = after_substep(stride, step, False), None if stride.cuts else rate
                    hard |= stride.cuts >= _HARD_CUTS
                if status != Status.CONVERGED and exhausted(stride, _PATIENCE):
                    stressed = prescribes_stress(path, done + step)
                    # No other solver can pass a limit load.
                    limit = status == Status.RUNAWAY or (stressed and done + step > 1)
                    stable = False if unstable else body.stayed_stable(free, False)
                    cause = _cause(status, stressed, stable, unstable or done + step)
                    cause += remark + _hot_spot(mesh, physics, solution)
                    raise (SolveError if limit and not physics.finite else Unconverged)(cause)
                del advanced
            if not unstable and body.stayed_stable(free, step == steps) is False:
                unstable = done + step
            yield solution, strain, stress
        temperature, done = end_heat, done + steps
    place = _hot_spot(mesh, physics, solution) if hard or unstable else ""
    if unstable:
        warnings.warn(
            f"the cell loses stability by step {unstable}: {_UNSTABLE}. From there on the curve is "
            f"one of several, and depends on the mesh and on the cell's size{place}",
            PathWarning,
            stacklevel=5,
        )
    elif place:
        warnings.warn(f"the DNS was hard to solve{place}", PathWarning, stacklevel=5)


def _turned(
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
    return solution._replace(
        unknowns=np.concatenate([fluctuation, unknowns[mesh.size : -physics.size], mean])
    )


def _cause(status: Status, stressed: bool, stable: bool | None, step: int) -> str:
    if stable is None or stressed or status == Status.INADMISSIBLE:
        return status.explain(stressed)
    if stable:
        return "Newton's method did not converge, though the cell showed no loss of stability"
    return f"the cell loses stability by step {step}: {_UNSTABLE}, and no equilibrium was found"


def _hot_spot(mesh: CellOperator, physics: Physics, solution: Solution) -> str:
    """Where a finite strain had grown far beyond its mean, if it had anywhere."""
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
        f"{spelt(mesh.cell.centres(np.array([element]))[0])}, against {stretch(mean):.3g} in the "
        "mean, which distorts the elements there; widen or refine that place"
    )
