"""Random load paths, which take only the laws, the range of strain and the rates from a case."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from dmn.base.physics import Array, Physics, mechanics
from dmn.data.cases.case import Case
from rve.campaigns.design.path_design import check_count, path_through


class _Tuning(NamedTuple):
    segments: tuple[int, int] = (3, 4)
    """A random path has either number of segments, and an outermost path has the first."""
    free_share: float = 0.4
    """The probability that a segment leaves a component free of stress."""
    nearest_corner: float = 0.3
    """No corner lies nearer to the origin than this share of the reach."""
    candidates: int = 24
    """So many directions are drawn for each corner of an outermost path."""
    length_penalty: float = 0.15
    """This share of its distance from the last corner counts against a candidate."""
    overshoot: float = 1.03
    """Outermost corners lie at this multiple of the reach, so that no test lies outside them."""


_TUNING = _Tuning()


class Stream(IntEnum):
    """Streams of random numbers that differ from each other and from the calibration design's."""

    TESTS = 2
    FIELDS = 3
    """The paths whose DNS fields a coupled network is built from."""
    SYNTHETIC = 4
    """The paths that the reference model solves in place of the DNS, to fit a network to."""
    VALIDATION = 5
    """Further paths of the reference model, by which the network's size is chosen."""
    FAMILY = 6
    """The paths that a family is calibrated on."""


def random_load_paths(
    case: Case, dim: int, reach: Array | float, count: int, seed: int, stream: Stream = Stream.TESTS
) -> list[Case]:
    """Each segment has its own direction and control, and one corner lies at the full `reach`.

    A longer design starts with the paths of a shorter one. Each path may have its own reach.
    """
    check_count(count)
    physics, paths = case.loading(dim).notation, []
    volumetric = _changes_volume(case, dim)
    for index, path_reach in enumerate(np.broadcast_to(reach, count)):
        rng = np.random.default_rng([seed, stream, index])
        # A pressure swamps the other stresses and hides their error, so only one path in four may
        # prescribe the volume. At finite strain rubber could not follow, so the case decides.
        confined = index % 4 == 3 and (not physics.finite or bool(volumetric.any()))
        sizes = rng.uniform(_TUNING.nearest_corner, 1, rng.choice(_TUNING.segments))
        sizes[rng.integers(len(sizes))] = 1
        free = [_free_components(physics, confined, rng) for _ in sizes]
        if volumetric.all():
            free = [() for _ in sizes]
        corners = [sizes[k] * _direction(dim, free[k], rng) for k in range(len(sizes))]
        paths.append(path_through(case, dim, path_reach, corners, free, rng))
    return paths


def outermost_paths(
    case: Case, dim: int, reach: Array | float, count: int, seed: int, stream: Stream
) -> list[Case]:
    """Random paths whose corners are spread evenly over the edge of the range, to build on.

    This is farthest-point sampling, with a penalty on the distance from the last corner.
    """
    check_count(count)
    physics, volumetric = case.loading(dim).notation, _changes_volume(case, dim)
    paths, taken = [], list[Array]()
    for index, path_reach in enumerate(np.broadcast_to(reach, count)):
        rng, free = np.random.default_rng([seed, stream, index]), []
        confined = index % 4 == 3 and bool(volumetric.any())
        for corner in range(_TUNING.segments[0]):
            controls = [_free_components(physics, confined, rng) for _ in range(_TUNING.candidates)]
            controls = [() if volumetric.all() else components for components in controls]
            drawn = np.array([_direction(dim, components, rng) for components in controls])
            gaps = cdist(drawn, taken) if taken else np.zeros((len(drawn), 1))
            best = np.argmax(gaps.min(axis=1) - _TUNING.length_penalty * bool(corner) * gaps[:, -1])
            taken.append(drawn[best])
            free.append(controls[best])
        corners = [_TUNING.overshoot * direction for direction in taken[-len(free) :]]
        paths.append(path_through(case, dim, path_reach, corners, free, rng))
    return paths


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
    """Draw the stress-free components. At finite strain shears are prescribed, to fix rotation."""
    while True:
        free = rng.random(mechanics(physics.dim).size) < _TUNING.free_share
        free[physics.dim :] &= not physics.finite
        if not free.all() and (confined or free[: physics.dim].any()):
            return tuple(np.flatnonzero(free).tolist())


def _direction(dim: int, free: tuple[int, ...], rng: np.random.Generator) -> Array:
    """A random unit Mandel strain. Free components are guessed: no shear, and a constant volume."""
    physics = mechanics(dim)
    strain = rng.normal(size=physics.size)
    strain[list(free)] = 0
    if normals := [component for component in free if component < dim]:
        strain[normals] = -(strain @ physics.identity) / len(normals)
    return strain / np.linalg.norm(strain)
