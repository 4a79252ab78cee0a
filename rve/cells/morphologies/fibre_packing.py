"""Straight fibres in a periodic box, with a given orientation and without overlaps.

Random addition jams at the fractions in use. So all fibres are placed at once, and then moved apart
by descent, while a penalty holds their second- and fourth-order orientation tensors. Lengths are in
diameters.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.optimize import minimize
from scipy.spatial import cKDTree
from scipy.special import ndtri

from dmn.base.physics import Array

_GAPS = (0.4, 0.2, 0.1, 0.04)
"""Aimed at in turn, until all fibres are half of one apart."""
_ITERATIONS, _LARGEST_BUNDLE = 400, 10
_JAMMING = 3.2
"""Of fraction × aspect ratio × the mean sine between fibres. Beyond it only fibres that lie side
by side fit, so they start in small bundles."""
_PENALTY, _LARGEST_MISS = 30.0, 0.003
_SPACING = 1.0
"""Of the points along a fibre by which its neighbours are found."""


class Packing(NamedTuple):
    centres: Array
    directions: Array
    length: float
    side: float


def pack_fibres(
    count: int, length: float, side: float, orientation: Array, rng: np.random.Generator
) -> Packing | None:
    """None if they do not fit. In a box longer than a fibre, none can meet itself."""
    spread = gaussian_directions(orientation)
    crossing = np.linalg.norm(np.cross(spread, rng.permutation(spread)), axis=1).mean()
    crowding = count * np.pi / 4 * length**2 / side**3 * crossing
    gaps = [own for own in _GAPS if own <= _GAPS[-2] or crowding * (1 + own) <= 1.1 * _JAMMING]
    first = 1 + int((crowding / _JAMMING) ** 6)
    for bundle in (own for own in (first, 2 * first) if own <= _LARGEST_BUNDLE):
        leaders = np.arange(count) // bundle
        centres = rng.uniform(0, side, (count, 3))[leaders] + 0.3 * rng.normal(size=(count, 3))
        start = Packing(centres, rng.choice(spread, count)[leaders], length, side)
        if found := _moved_apart(start, gaps, _moments(spread)):
            return found
    return None


def _moved_apart(start: Packing, gaps: list[float], moments: tuple[Array, Array]) -> Packing | None:
    # With this lever, a turn moves a fibre's points as far as an equal shift does.
    state = np.stack([start.centres, start.length / 12**0.5 * start.directions]).ravel()
    for gap in gaps:
        energy = _Energy(start.length, start.side, gap, moments)
        options = {"maxiter": _ITERATIONS, "ftol": 0, "gtol": 0}
        given = {"jac": True, "method": "L-BFGS-B", "callback": energy.stop, "options": options}
        state = minimize(energy, state, **given).x
        if energy.found:
            return energy.found
    return None


def gaussian_directions(orientation: Array) -> Array:
    """Even samples of the angular central Gaussian with that tensor, as flow leaves its fibres."""
    shares, axes = np.linalg.eigh(orientation)
    normal = ndtri((scipy.stats.qmc.Sobol(3, scramble=False).random(4096) + 0.5 / 4096) % 1)
    shares = shares.clip(1e-12)
    variances = shares.copy()
    for _ in range(200):
        directions = normal * np.sqrt(variances)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        variances *= shares / np.mean(directions**2, axis=0)
    return np.vstack([directions * [1, y, z] for y in (1, -1) for z in (1, -1)]) @ axes.T


def _moments(directions: Array) -> tuple[Array, Array]:
    """The orientation tensors, as (9,) and (9, 9)."""
    dyads = (directions[:, :, None] * directions[:, None]).reshape(-1, 9)
    return dyads.mean(axis=0), dyads.T @ dyads / len(dyads)


def near_pairs(packing: Packing, reach: float) -> tuple[Array, Array, Array]:
    """Fibres whose axes may be within `reach`, and the first's centre seen from the second's.

    Two fibres can meet more than once, across the box's faces.
    """
    centres, directions, length, side = packing
    pieces = int(np.ceil(length / _SPACING))
    along = ((np.arange(pieces) + 0.5) / pieces - 0.5) * length
    points = (centres[:, None] + along[:, None] * directions[:, None]).reshape(-1, 3)
    tree = cKDTree(points % side % side, boxsize=side)
    a, b = tree.query_pairs(reach + _SPACING, output_type="ndarray").T
    a, b = (own[a // pieces != b // pieces] for own in (a, b))
    shifts = np.round((points[a] - points[b]) / side).astype(int)
    first, second = a // pieces, b // pieces
    keys = (first * len(centres) + second) * 16**3 + (shifts + 8) @ [256, 16, 1]
    kept = np.unique(keys, return_index=True)[1]
    first, second = first[kept], second[kept]
    return first, second, centres[first] - centres[second] - side * shifts[kept]


def closest_places(offset: Array, p: Array, q: Array, half: float) -> tuple[Array, Array]:
    """s and t within ±`half`, for which offset + s p − t q is shortest."""
    cosine, on_p, on_q = (np.einsum("ij,ij->i", *own) for own in ((p, q), (offset, p), (offset, q)))
    s = ((cosine * on_q - on_p) / np.maximum(1 - cosine**2, 1e-12)).clip(-half, half)
    t = (on_q + s * cosine).clip(-half, half)
    return (t * cosine - on_p).clip(-half, half), t


class _Energy:
    """The squared overlaps and the penalty, with their gradient."""

    def __init__(
        self, length: float, side: float, gap: float, moments: tuple[Array, Array]
    ) -> None:
        self._length, self._side, self._gap, self._moments = length, side, gap, moments
        self.found: Packing | None = None

    def stop(self, state: Array) -> None:
        if self.found:
            raise StopIteration

    def __call__(self, state: Array) -> tuple[float, Array]:
        centres, arms = state.reshape(2, -1, 3)
        sizes = np.linalg.norm(arms, axis=1, keepdims=True)
        p, reach = arms / sizes, 1 + self._gap
        packing = Packing(centres % self._side, p, self._length, self._side)
        first, second, offset = near_pairs(packing, reach)
        s, t = closest_places(offset, p[first], p[second], self._length / 2)
        between = offset + s[:, None] * p[first] - t[:, None] * p[second]
        distance = np.linalg.norm(between, axis=1)
        overlap = (reach - distance).clip(0)
        push = between * (overlap / np.maximum(distance, 1e-12))[:, None]
        gradient = np.zeros((2, len(p), 3))
        for fibres, place, sign in ((first, s, -1), (second, t, 1)):
            np.add.at(gradient[0], fibres, sign * push)
            np.add.at(gradient[1], fibres, sign * place[:, None] * push)

        second_miss, fourth_miss = (a - b for a, b in zip(_moments(p), self._moments, strict=True))
        dyads = (p[:, :, None] * p[:, None]).reshape(-1, 9)
        pull = (2 * second_miss + 4 * dyads @ fourth_miss).reshape(-1, 3, 3)
        weight = _PENALTY * self._length
        gradient[1] += weight * np.einsum("nij,nj->ni", pull, p)
        gradient[1] = (gradient[1] - p * np.sum(gradient[1] * p, axis=1, keepdims=True)) / sizes
        if overlap.max(initial=0) <= self._gap / 2 and np.abs(second_miss).max() < _LARGEST_MISS:
            self.found = packing
        penalty = weight * len(p) * (np.sum(second_miss**2) + np.sum(fourth_miss**2))
        return (overlap @ overlap + penalty) / 2, gradient.ravel()
