"""Latin-hypercube designs of the phases' stiffness. The first solid phase sets the scale."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.stats import qmc

from dmn.errors import InputError, unknown_name
from dmn.laws.base import bulk_and_shear
from dmn.laws.elastic import isotropic_stiffness
from dmn.laws.void import VOID
from dmn.notation import Array, symmetric

MAX_SAMPLES = 100_000


def _orthotropic(unit: Array, scaled: Array, decades: float = 2) -> Array:
    """The paper's training design: in-plane compliances, used as they are."""
    mean = 10 ** (scaled * (2 * decades * unit[..., 0] - decades))
    ratio = 10 ** (2 * unit[..., 1] - 1)
    compliance = np.zeros((*mean.shape, 3, 3))
    compliance[..., 0, 0], compliance[..., 1, 1] = np.sqrt(ratio), 1 / np.sqrt(ratio)
    compliance[..., 0, 1] = compliance[..., 1, 0] = -(0.3 + 0.4 * unit[..., 2])
    compliance[..., 2, 2] = 0.5 / (0.25 + 0.25 * unit[..., 3])
    return symmetric(np.linalg.inv(compliance)) * mean[..., None, None]


def _isotropic(unit: Array, scaled: Array) -> Array:
    """The paper's high-contrast test design, in plane strain."""
    E, nu = 10 ** (scaled * (6 * unit[..., 0] - 3)), 0.005 + 0.49 * unit[..., 1]
    return isotropic_stiffness(*bulk_and_shear(E, nu))[..., [0, 1, 5], :][..., [0, 1, 5]]


SPACES: dict[str, tuple[Callable[..., Array], int]] = {
    "paper": (_orthotropic, 4),
    "wide": (partial(_orthotropic, decades=3), 4),
    "contrast": (_isotropic, 2),
}
"""Each design, and how many numbers it draws for a phase."""


def design(space: str, labels: Sequence[str], samples: int, seed: int) -> Array:
    """(samples, phases, 3, 3). The same seed gives unrelated points in different spaces."""
    if space not in SPACES:
        raise unknown_name("space", space, SPACES)
    if not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"the number of samples must be from 1 to {MAX_SAMPLES:,}, not {samples}")
    build, draws = SPACES[space]
    solid = np.array(labels) != VOID
    rng = np.random.default_rng([seed, *space.encode()])
    unit = qmc.LatinHypercube(draws * int(solid.sum()), seed=rng).random(samples)
    stiffness = np.zeros((samples, len(labels), 3, 3))
    stiffness[:, solid] = build(unit.reshape(samples, -1, draws), np.arange(solid.sum()) > 0)
    return stiffness
