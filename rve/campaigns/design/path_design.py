"""Load paths to calibrate a network on, with a case's laws and its range of strain."""

from collections.abc import Iterator
from itertools import combinations, count, islice
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from dmn.base.errors import InputError
from dmn.base.physics import Array, Physics, mechanics
from dmn.data.cases.angle import to_cell
from dmn.data.cases.case import Case
from rve.campaigns.design.pace import pace_of

MAX_PATHS = 999


class _Tuning(NamedTuple):
    step: float = 0.1
    """The length of a load step, as a share of the case's reach."""
    candidates: int = 12
    """Of so many random directions, a path takes the farthest from the earlier paths."""
    near_degrees: tuple[float, float] = (5, 20)
    """A path near the case's starts at an angle to it that lies in this range."""
    most_corners: int = 5
    """Such a path follows at most so many of the case's later corners."""
    same_direction: float = np.cos(np.radians(3))
    """A direction with a larger cosine to the case's would repeat the case, and is not drawn."""


_TUNING = _Tuning()


class Reach(NamedTuple):
    """How far, and in which directions, a case strains the cell."""

    strain: float
    """The largest norm of the strain or, at finite strain, of the logarithmic strain."""
    direction: Array
    """The direction of the first nonzero strain, as a unit Mandel vector."""
    later_corners: Array
    """The strains at the ends of the later segments, divided by `strain`."""
    start: float
    """The norm of the first nonzero strain, divided by `strain`."""
    free: tuple[int, ...]
    """The normal components whose stress the first segment prescribes."""
    compresses: bool


def prescribed_strains(case: Case, dim: int) -> Array:
    """The strain at each segment's end, with free normal strains that keep the volume."""
    physics, path, _ = case.loading(dim)
    strains = np.where(path.strain_controlled, path.target, physics.undeformed)
    for strain, controlled in zip(strains, path.strain_controlled, strict=True):
        free = ~controlled & (physics.identity > 0)
        if not free.any():
            continue
        if physics.finite:
            strain[free] = _stretch_for_unit_volume(strain, free, physics)
        else:
            strain[free] = -(strain @ physics.identity) / free.sum()
    return strains


def _stretch_for_unit_volume(F: Array, free: Array, physics: Physics) -> float:
    stretches = np.geomspace(1e-3, 1e3, 6001)
    volumes = np.linalg.det(physics.to_tensor(np.where(free, stretches[:, None], F)))
    return float(np.interp(1, np.maximum.accumulate(volumes), stretches))


def reach_of(case: Case, dim: int, strains: Array) -> Reach:
    """`strains` (n, m) are those at the ends of the case's segments, in the solvers' notation."""
    physics, path, _ = case.loading(dim)
    measures = physics.strain_measure(strains) @ to_cell(case.axes(dim), mechanics(dim)).T
    if thermal_ramps := pace_of(case, dim).thermal_ramps:
        measures = measures[thermal_ramps:] - measures[thermal_ramps - 1]
    sizes = np.linalg.norm(measures, axis=1)
    if not sizes.max() > 0:
        raise InputError("the load strains nothing, so there is no range to scale the paths to")
    first = np.argmax(sizes > 1e-6 * sizes.max())
    shortened = path.target + path.anchored * physics.undeformed < path.strain_controlled
    compresses = bool((shortened & (physics.identity > 0)).any())
    free = tuple(np.flatnonzero(~path.strain_controlled[thermal_ramps, :dim]).tolist())
    moves = np.linalg.norm(np.diff(measures[first:], axis=0), axis=1) > 0.05 * sizes.max()
    corners = measures[first + 1 :][moves][: _TUNING.most_corners] / sizes.max()
    direction, start = measures[first] / sizes[first], sizes[first] / sizes.max()
    return Reach(float(sizes.max()), direction, corners, start, free, compresses)


def design_paths(case: Case, dim: int, reach: Reach, paths: int, seed: int) -> list[Case]:
    """Proportional and non-proportional paths. Every fourth runs near the case's own path.

    A longer design starts with the paths of a shorter one.
    """
    check_count(paths)
    physics, rng = case.loading(dim).notation, np.random.default_rng(seed)
    spread, near = _spread_paths(physics, reach, rng), _near_paths(physics, reach, seed)
    designs = []
    for index in range(paths):
        free, corners = next(near if index % 4 == 3 else spread)
        designs.append(path_through(case, dim, reach.strain, corners, [free] * len(corners), rng))
    return designs


def check_count(paths: int) -> None:
    if not 1 <= paths <= MAX_PATHS:
        raise InputError(f"the number of paths must be from 1 to {MAX_PATHS}, not {paths}")


def path_through(
    case: Case,
    dim: int,
    reach: float,
    corners: list[Array],
    free: list[tuple[int, ...]],
    rng: np.random.Generator,
) -> Case:
    """A path through `corners` (Mandel strains divided by `reach`), with zero `free` stresses.

    If the case first heats or cools the cell, so does the path, and its strains count from there.
    """
    physics, pace = case.loading(dim).notation, pace_of(case, dim)
    lengths = np.linalg.norm(np.diff(corners, axis=0, prepend=0), axis=1)
    segments, last = pace.thermal_segment(), _targets(0 * corners[0], (), physics)
    for corner, components, length in zip(corners, free, lengths, strict=True):
        targets = _targets(reach * corner, components, physics)
        if pace.thermal_ramps:
            for name in [key for key in targets if key in last]:
                targets[f"d{name}"] = float(f"{targets.pop(name) - last[name]:.5g}")
            last = _targets(reach * corner, (), physics)
        steps = {"steps": max(round(length / _TUNING.step), 4)}
        segments += [steps | targets | pace.ramp(length, rng), *pace.hold(rng)]
    tolerances = [ramp.tolerance for ramp in case.segments if ramp.tolerance is not None]
    if tolerances and case.laws.time_dependent:
        # The strictest tolerance serves the whole path. Zero cuts no step, and so is the loosest.
        segments[0]["tolerance"] = min(filter(None, tolerances), default=0.0)
    return Case(case.for_any_load(dim).laws, segments)


def _spread_paths(
    physics: Physics, reach: Reach, rng: np.random.Generator
) -> Iterator[tuple[tuple[int, ...], list[Array]]]:
    """Yield each path's stress-free normal components, and its corners divided by the reach.

    Most paths leave a normal stress free: a prescribed volume would build up a pressure that
    swamps the rest. At finite strain all do, as a straight ramp in F does not keep the volume.
    """
    axes = range(physics.dim)
    controls = [free for size in range(1, physics.dim) for free in combinations(axes, size)]
    controls = controls[::-1] * 2 + [()] * (not physics.finite)
    taken: dict[tuple[int, ...], list[Array]] = {free: [] for free in controls}
    for index in count():
        free = controls[index % len(controls)]
        drawn = (_direction(physics, free, reach, rng) for _ in count())
        others = (d for d in drawn if abs(d @ reach.direction) < _TUNING.same_direction)
        # The candidate farthest from the earlier paths; opposite directions count as the same.
        first = min(
            islice(others, _TUNING.candidates),
            key=lambda d: max((abs(d @ earlier) for earlier in taken[free]), default=0),
        )
        taken[free].append(first)
        if not physics.finite:
            yield free, _with_reversals(first, drawn, index, rng)
        elif index % 3 == 2:
            yield free, [0.6 * first, next(drawn)]
        else:
            yield free, [1.05 * first]


def _near_paths(
    physics: Physics, reach: Reach, seed: int
) -> Iterator[tuple[tuple[int, ...], list[Array]]]:
    """Paths near the case's. They matter most, as shear bands are sensitive to the direction."""
    rng = np.random.default_rng([seed, 1])
    for index in count():
        # With every normal stress free, a path in shear could not differ from the case's.
        choices = rng.permutation(reach.free or range(physics.dim * physics.finite))
        free = tuple(sorted(choices[: physics.dim - 1].tolist()))
        drawn = (_direction(physics, free, reach, rng) for _ in count())
        normal = next(drawn)
        normal -= (normal @ reach.direction) * reach.direction
        angle = np.radians(rng.uniform(*_TUNING.near_degrees))
        first = np.cos(angle) * reach.direction + np.sin(angle) * normal / np.linalg.norm(normal)
        if len(reach.later_corners):
            later = (end + rng.uniform(0.1, 0.25) * next(drawn) for end in reach.later_corners)
            yield free, [reach.start * first, *later]
        elif physics.finite:
            yield free, [1.05 * first]
        else:
            yield free, _with_reversals(first, drawn, index, rng)


def _with_reversals(
    first: Array, directions: Iterator[Array], index: int, rng: np.random.Generator
) -> list[Array]:
    """Networks err most just after the load changes direction, so every path has such a change."""
    if index % 4 == 0:
        return [1.05 * first, rng.uniform(0, 0.5) * first]
    if index % 4 == 2:
        peaks, drops = rng.uniform((0.25, 0.7), (0.55, 1.0)), rng.uniform(0.3, 0.55, 2)
        return [share * first for share in np.column_stack([peaks, peaks - drops]).ravel()]
    corners = [rng.uniform(0.5, 1) * first]
    while len(corners) < 3:
        corner = corners[-1] + rng.uniform(0.4, 0.8) * next(directions)
        if np.linalg.norm(corner) < 1.05:
            corners.append(corner)
    return corners


def _direction(
    physics: Physics, free: tuple[int, ...], reach: Reach, rng: np.random.Generator
) -> Array:
    small = mechanics(physics.dim)
    strain = rng.normal(size=small.size)
    strain -= (1 if free else 0.8) * (strain @ small.identity) * small.identity / physics.dim
    if free:
        strain[list(free)] = strain[list(free)].mean()
    if physics.finite:
        # Large shear distorts a mesh, and compression buckles a cell, sooner than tension does.
        strain[physics.dim :] *= 0.4
        if not reach.compresses and strain[free[0]] > 0:
            strain = -strain
    return strain / np.linalg.norm(strain)


def _targets(strain: Array, free: tuple[int, ...], physics: Physics) -> dict[str, float]:
    values = strain / mechanics(physics.dim).scale
    if physics.finite:
        values = physics.to_vector(expm(mechanics(physics.dim).to_tensor(strain)))
    targets = {}
    for i, value in enumerate(values):
        name = physics.stress_names[i] if i in free else physics.strain_names[i]
        targets[name] = 0.0 if i in free else float(f"{value:.5g}")
    return targets


def in_fewer_steps(case: Case, most: int | None) -> Case:
    """The same load, with at most so many steps in each segment."""
    if most is None:
        return case
    return case.with_load([r.table() | {"steps": min(r.steps, most)} for r in case.segments])
