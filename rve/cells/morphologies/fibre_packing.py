"""Straight fibres in a periodic box, with a given orientation and without overlaps.

Random sequential addition jams at the fractions in use. So all fibres are placed at once and then
pushed apart, while their second- and fourth-order orientation tensors are held. Where that jams
too, they are annealed, which lines up neighbours. Lengths are in fibre diameters.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtri

from dmn.base.physics import Array
from rve.cells.morphologies.fibre_contacts import add_contact_forces, list_neighbours


class _Attempt(NamedTuple):
    gap: float
    """Fibres are pushed this far apart, and fit once all are half as far apart."""
    steps: int
    annealed: bool = False


class _Tuning(NamedTuple):
    attempts: tuple[_Attempt, ...] = (
        _Attempt(0.4, 500),
        _Attempt(0.2, 500),
        _Attempt(0.2, 3000, True),
        _Attempt(0.1, 10_000, True),
        _Attempt(0.04, 40_000, True),
        _Attempt(0.04, 160_000, True),
    )
    step: float = 0.06
    """A step's change of velocity, for an overlap of one diameter."""
    momentum: float = 0.93
    noise: tuple[float, float] = (0.045, 0.009)
    """Annealing adds random velocities, whose size falls from the first value to the second."""
    settling: int = 1000
    """After the annealing, the fibres have so many steps to come to rest."""
    penalty: float = 2.0
    """This weighs the error of the orientation tensors against the overlaps."""
    multiplier_rate: float = 0.02
    tolerance: float = 0.001
    """A packing is accepted only if its second-order orientation tensor errs by less."""
    skin: float = 1.5
    """The list of neighbours reaches this much further, so that it serves many steps."""


_TUNING = _Tuning()


class Packing(NamedTuple):
    centres: Array
    directions: Array
    lengths: Array
    sides: Array


def pack_fibres(
    lengths: Array, sides: Array, orientation: Array, rng: np.random.Generator
) -> Packing | None:
    """Return None if the fibres do not fit. A fibre may be longer than the box."""
    even = ndtri(scipy.stats.qmc.Halton(3, seed=rng).random(len(lengths)))
    directions = _unit(even @ _gaussian_map(orientation))
    start = Packing(rng.uniform(0, sides, directions.shape), directions, lengths, sides)
    motion = _Motion(start, orientation)
    for gap, steps, annealed in _TUNING.attempts:
        for noise in np.geomspace(*_TUNING.noise, steps * annealed):
            motion.advance(gap, noise * 12**0.5 * (rng.random(motion.fibres.shape) - 0.5))
        if any(motion.advance(gap) for _ in range(_TUNING.settling if annealed else steps)):
            return Packing(motion.fibres[0] % sides, motion.fibres[1], lengths, sides)
    return None


def gaussian_directions(orientation: Array) -> Array:
    """Even samples of the angular central Gaussian with that tensor, which flow gives to fibres."""
    normal = _normal_samples()
    mirrored = np.vstack([normal * [1, y, z] for y in (1, -1) for z in (1, -1)])
    return _unit(mirrored @ _gaussian_map(orientation))


def _normal_samples() -> Array:
    return ndtri((scipy.stats.qmc.Sobol(3, scramble=False).random(4096) + 0.5 / 4096) % 1)


def _gaussian_map(orientation: Array) -> Array:
    """The matrix that maps standard normal vectors to the directions of that Gaussian."""
    (eigenvalues, axes), normal = np.linalg.eigh(orientation), _normal_samples()
    eigenvalues = eigenvalues.clip(1e-12)
    variances = eigenvalues.copy()
    for _ in range(200):
        variances *= eigenvalues / np.mean(_unit(normal * np.sqrt(variances)) ** 2, axis=0)
    return (axes * np.sqrt(variances)).T


def _unit(vectors: Array) -> Array:
    return vectors / np.sqrt(np.einsum("ni,ni->n", vectors, vectors))[:, None]


def _dyads(directions: Array) -> Array:
    return (directions[:, :, None] * directions[:, None]).reshape(-1, 9)


class _Motion:
    """Damped motion under the contact forces, and an augmented Lagrangian for the tensors."""

    def __init__(self, start: Packing, orientation: Array) -> None:
        self.fibres, self._sides = np.stack(start[:2]), start.sides
        self._halves, self._shares = start.lengths / 2, start.lengths / start.lengths.sum()
        # A rotation moves a fibre's points as far as a translation by its angle times this radius.
        self._radii = start.lengths[:, None] / 12**0.5
        samples = _dyads(gaussian_directions(orientation))
        self._target, self._multiplier = samples.T @ samples / len(samples), np.zeros((9, 9))
        eigenvalues, axes = np.linalg.eigh(orientation)
        self._projector = (axes * (eigenvalues > 1e-9)) @ axes.T
        self._velocity, self._travel = np.zeros_like(self.fibres), np.full_like(self.fibres, np.inf)
        self._pairs = np.empty((0, 5), dtype=int)

    def advance(self, gap: float, noise: Array | float = 0.0) -> bool:
        """Return True if the fibres fit. Otherwise take a step."""
        forces, p = np.zeros_like(self.fibres), self.fibres[1]
        box = self.fibres, self._halves, self._sides
        overlap = add_contact_forces(*box, 1 + gap, self._neighbours(gap), forces)
        dyads = _dyads(p)
        fourth = dyads.T * self._shares @ dyads - self._target
        second = fourth[:, ::4].sum(axis=1)
        if np.isscalar(noise) and overlap <= gap / 2 and np.abs(second).max() < _TUNING.tolerance:
            return True
        self._multiplier += _TUNING.multiplier_rate * (fourth - 0.01 * self._multiplier)
        errors = fourth + self._multiplier
        pull = (2 * errors[:, ::4].sum(axis=1) + 4 * dyads @ errors).reshape(-1, 3, 3)
        forces[1] /= self._radii
        forces[1] -= _TUNING.penalty * self._radii * np.einsum("nij,nj->ni", pull, p)
        velocity = _TUNING.momentum * self._velocity + _TUNING.step * forces + noise
        velocity[1] = velocity[1] @ self._projector
        velocity[1] -= p * np.einsum("ni,ni->n", velocity[1], p)[:, None]
        self.fibres[0] += velocity[0]
        self.fibres[1] = _unit(p + velocity[1] / self._radii)
        self._velocity, self._travel = velocity, self._travel + velocity
        return False

    def _neighbours(self, gap: float) -> Array:
        moved = np.sqrt(np.einsum("kni,kni->kn", self._travel, self._travel))
        if (moved[0] + 3**0.5 * moved[1]).max() > _TUNING.skin / 2:
            given = self.fibres, self._halves, self._sides, 1 + gap + _TUNING.skin
            pairs = np.empty((2 * len(self._pairs), 5), dtype=int)
            while (count := list_neighbours(*given, pairs)) > len(pairs):
                pairs = np.empty((count, 5), dtype=int)
            self._pairs, self._travel = pairs[:count], np.zeros_like(self._travel)
        return self._pairs
