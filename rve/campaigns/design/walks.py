"""Random walks to test a network on. Of a case they take only the laws, the range and the pace."""

from enum import IntEnum

import numpy as np
from scipy.spatial.distance import cdist

from dmn.base.physics import Array, Physics, mechanics
from dmn.data.cases.case import Case
from rve.campaigns.design.path_design import check_count, path_through

_SEGMENTS = 3, 4
_FREE_SHARE = 0.4
_NEAREST_CORNER = 0.3
_CANDIDATES, _SHORTNESS = 24, 0.15
"""For each corner of `outermost_walks`; and what the length of the way there counts against it."""
_BEYOND = 1.03
"""Those corners over the reach, so that no test lies outside them."""


class Stream(IntEnum):
    """Their random numbers differ from each other's and the calibration design's, at any seed."""

    TESTS = 2
    FIELDS = 3
    """Those whose fields a coupled network is built from."""
    LESSONS = 4
    EXAMS = 5
    """Those on which a large coupled network stands in for the DNS: to fit to, and to choose by."""
    FAMILY = 6
    """Those that a family is calibrated on."""


def random_walks(
    case: Case, dim: int, reach: Array | float, count: int, seed: int, stream: Stream = Stream.TESTS
) -> list[Case]:
    """Each segment has its own direction and control, and one corner lies at the full `reach`.

    A longer design starts as a shorter one does. The reach may be one for each walk.
    """
    check_count(count)
    physics, walks = case.loading(dim).notation, []
    swelling = _changes_volume(case, dim)
    for index, own_reach in enumerate(np.broadcast_to(reach, count)):
        rng = np.random.default_rng([seed, stream, index])
        # A pressure swamps the other stresses and flatters the error, so only one walk in four may
        # prescribe the volume. At finite strain rubber could not follow, so the case decides.
        confined = index % 4 == 3 and (not physics.finite or bool(swelling.any()))
        sizes = rng.uniform(_NEAREST_CORNER, 1, rng.choice(_SEGMENTS))
        sizes[rng.integers(len(sizes))] = 1
        free = [_free_components(physics, confined, rng) for _ in sizes]
        if swelling.all():
            free = [() for _ in sizes]
        corners = [size * _direction(dim, own, rng) for size, own in zip(sizes, free, strict=True)]
        walks.append(path_through(case, dim, own_reach, corners, free, rng))
    return walks


def outermost_walks(
    case: Case, dim: int, reach: Array | float, count: int, seed: int, stream: Stream
) -> list[Case]:
    """Such walks whose corners are spread evenly over the edge of the range, to build on.

    Each corner is the candidate that is farthest from all before it, and not far from the last.
    """
    check_count(count)
    physics, swelling = case.loading(dim).notation, _changes_volume(case, dim)
    walks, taken = [], list[Array]()
    for index, own_reach in enumerate(np.broadcast_to(reach, count)):
        rng, free = np.random.default_rng([seed, stream, index]), []
        confined = index % 4 == 3 and bool(swelling.any())
        for corner in range(_SEGMENTS[0]):
            loose = [_free_components(physics, confined, rng) for _ in range(_CANDIDATES)]
            loose = [() if swelling.all() else own for own in loose]
            drawn = np.array([_direction(dim, own, rng) for own in loose])
            apart = cdist(drawn, taken) if taken else np.zeros((len(drawn), 1))
            best = np.argmax(apart.min(axis=1) - _SHORTNESS * bool(corner) * apart[:, -1])
            taken.append(drawn[best])
            free.append(loose[best])
        corners = [_BEYOND * own for own in taken[-len(free) :]]
        walks.append(path_through(case, dim, own_reach, corners, free, rng))
    return walks


def tensile_test(case: Case, dim: int, reach: float, rng: np.random.Generator) -> Case:
    """Uniaxial stress along x, y or z, to the `reach` and partly back."""
    axis, physics = rng.integers(dim), case.loading(dim).notation
    free = tuple(k for k in range(dim if physics.finite else physics.size) if k != axis)
    direction = _direction(dim, free, rng)
    direction[dim:] = 0
    direction /= np.linalg.norm(direction) * np.sign(direction[axis])
    corners = [direction, rng.uniform(0, 0.5) * direction]
    return path_through(case, dim, reach, corners, [free] * 2, rng)


def _changes_volume(case: Case, dim: int) -> Array:
    """For each ramp, whether it prescribes a large change of volume at finite strain."""
    physics, path, _ = case.loading(dim)
    known = physics.finite & (path.strain_controlled & (path.anchored == 0)).all(axis=1)
    measures = physics.strain_measure(np.where(known[:, None], path.target, physics.undeformed))
    return np.abs(measures[:, :dim].sum(axis=1)) > 0.5 * np.linalg.norm(measures, axis=1)


def _free_components(physics: Physics, confined: bool, rng: np.random.Generator) -> tuple[int, ...]:
    """Those whose stress goes to zero. At finite strain the shears are held, against rotation."""
    while True:
        free = rng.random(mechanics(physics.dim).size) < _FREE_SHARE
        free[physics.dim :] &= not physics.finite
        if not free.all() and (confined or free[: physics.dim].any()):
            return tuple(np.flatnonzero(free).tolist())


def _direction(dim: int, free: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A unit Mandel vector. Its free components are guesses: no shear, and a constant volume."""
    physics = mechanics(dim)
    strain = rng.normal(size=physics.size)
    strain[list(free)] = 0
    if normals := [component for component in free if component < dim]:
        strain[normals] = -(strain @ physics.identity) / len(normals)
    return strain / np.linalg.norm(strain)
