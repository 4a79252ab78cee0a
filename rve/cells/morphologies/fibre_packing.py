"""Straight fibres in a periodic box, with a given orientation and without overlaps.

Random sequential addition jams at the fractions in use. So all fibres are placed at once and then
moved apart by L-BFGS, while a penalty holds their second- and fourth-order orientation tensors.
Lengths are in fibre diameters.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.optimize import minimize
from scipy.spatial import cKDTree
from scipy.special import ndtri

from dmn.base.physics import Array


class _Tuning(NamedTuple):
    gaps: tuple[float, ...] = (0.4, 0.2, 0.1, 0.04)
    """These gaps are tried in turn, until all fibres are at least half of the gap apart."""
    iterations: int = 400
    """After this many iterations, the next smaller gap is tried."""
    jamming: float = 3.2
    """Above this fraction × aspect ratio × mean sine between fibres, only fibres that lie side by
    side fit, so they start in small bundles."""
    largest_bundle: int = 10
    """Fibres that would need larger bundles count as not fitting."""
    penalty: float = 30.0
    """This weighs the error of the orientation tensors against the overlaps."""
    tolerance: float = 0.003
    """A packing is accepted only if its second-order orientation tensor errs by less."""
    spacing: float = 1.0
    """Neighbours are found from points that lie this far apart along each fibre."""


_TUNING = _Tuning()


class Packing(NamedTuple):
    centres: Array
    directions: Array
    length: float
    side: float


def pack_fibres(
    count: int, length: float, side: float, orientation: Array, rng: np.random.Generator
) -> Packing | None:
    """Return None if the fibres do not fit. In a box longer than a fibre, none can meet itself."""
    samples = gaussian_directions(orientation)
    mean_sine = np.linalg.norm(np.cross(samples, rng.permutation(samples)), axis=1).mean()
    crowding = count * np.pi / 4 * length**2 / side**3 * mean_sine
    gaps, limit = _TUNING.gaps, 1.1 * _TUNING.jamming
    tried = [gap for gap in gaps if gap <= gaps[-2] or crowding * (1 + gap) <= limit]
    first = 1 + int((crowding / _TUNING.jamming) ** 6)
    for bundle in (size for size in (first, 2 * first) if size <= _TUNING.largest_bundle):
        leaders = np.arange(count) // bundle
        centres = rng.uniform(0, side, (count, 3))[leaders] + 0.3 * rng.normal(size=(count, 3))
        start = Packing(centres, rng.choice(samples, count)[leaders], length, side)
        if found := _moved_apart(start, tried, _moments(samples)):
            return found
    return None


def _moved_apart(start: Packing, gaps: list[float], moments: tuple[Array, Array]) -> Packing | None:
    # With this scaling, a rotation moves a fibre's points as far as an equal translation does.
    state = np.stack([start.centres, start.length / 12**0.5 * start.directions]).ravel()
    for gap in gaps:
        energy = _Energy(start.length, start.side, gap, moments)
        options = {"maxiter": _TUNING.iterations, "ftol": 0, "gtol": 0}
        given = {"jac": True, "method": "L-BFGS-B", "callback": energy.stop, "options": options}
        state = minimize(energy, state, **given).x
        if energy.found:
            return energy.found
    return None


def gaussian_directions(orientation: Array) -> Array:
    """Even samples of the angular central Gaussian with that tensor, which flow gives to fibres."""
    eigenvalues, axes = np.linalg.eigh(orientation)
    normal = ndtri((scipy.stats.qmc.Sobol(3, scramble=False).random(4096) + 0.5 / 4096) % 1)
    eigenvalues = eigenvalues.clip(1e-12)
    variances = eigenvalues.copy()
    for _ in range(200):
        directions = normal * np.sqrt(variances)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        variances *= eigenvalues / np.mean(directions**2, axis=0)
    return np.vstack([directions * [1, y, z] for y in (1, -1) for z in (1, -1)]) @ axes.T


def _moments(directions: Array) -> tuple[Array, Array]:
    """The orientation tensors, as (9,) and (9, 9)."""
    dyads = (directions[:, :, None] * directions[:, None]).reshape(-1, 9)
    return dyads.mean(axis=0), dyads.T @ dyads / len(dyads)


def near_pairs(packing: Packing, reach: float) -> tuple[Array, Array, Array]:
    """The pairs of fibres whose axes may be within `reach`, and the offsets of their centres.

    An offset leads from the second to the first. A pair can recur, across the box's faces.
    """
    centres, directions, length, side = packing
    pieces = int(np.ceil(length / _TUNING.spacing))
    along = ((np.arange(pieces) + 0.5) / pieces - 0.5) * length
    points = (centres[:, None] + along[:, None] * directions[:, None]).reshape(-1, 3)
    tree = cKDTree(points % side % side, boxsize=side)
    a, b = tree.query_pairs(reach + _TUNING.spacing, output_type="ndarray").T
    a, b = (index[a // pieces != b // pieces] for index in (a, b))
    shifts = np.round((points[a] - points[b]) / side).astype(int)
    first, second = a // pieces, b // pieces
    keys = (first * len(centres) + second) * 16**3 + (shifts + 8) @ [256, 16, 1]
    kept = np.unique(keys, return_index=True)[1]
    first, second = first[kept], second[kept]
    return first, second, centres[first] - centres[second] - side * shifts[kept]


def closest_places(offset: Array, p: Array, q: Array, half: float) -> tuple[Array, Array]:
    """s and t within ±`half`, for which offset + s p − t q is shortest."""
    pairs = (p, q), (offset, p), (offset, q)
    cosine, on_p, on_q = (np.einsum("ij,ij->i", *pair) for pair in pairs)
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
        centres, scaled_directions = state.reshape(2, -1, 3)
        sizes = np.linalg.norm(scaled_directions, axis=1, keepdims=True)
        p, reach = scaled_directions / sizes, 1 + self._gap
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

        error2, error4 = (a - b for a, b in zip(_moments(p), self._moments, strict=True))
        dyads = (p[:, :, None] * p[:, None]).reshape(-1, 9)
        pull = (2 * error2 + 4 * dyads @ error4).reshape(-1, 3, 3)
        weight = _TUNING.penalty * self._length
        gradient[1] += weight * np.einsum("nij,nj->ni", pull, p)
        gradient[1] = (gradient[1] - p * np.sum(gradient[1] * p, axis=1, keepdims=True)) / sizes
        if overlap.max(initial=0) <= self._gap / 2 and np.abs(error2).max() < _TUNING.tolerance:
            self.found = packing
        penalty = weight * len(p) * (np.sum(error2**2) + np.sum(error4**2))
        return (overlap @ overlap + penalty) / 2, gradient.ravel()
