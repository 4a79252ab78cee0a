"""Latin-hypercube designs of stiffness and conductivity. The first solid sets the scale."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy
from scipy.linalg import null_space

from dmn.base.errors import InputError, unknown_name
from dmn.base.physics import IN_PLANE, Array, mechanics, symmetric
from dmn.laws.base import bulk_and_shear
from dmn.laws.elasticity.elastic import Elastic, isotropic_stiffness
from dmn.laws.elasticity.void import VOID

MAX_SAMPLES = 100_000
FIBRES = "glass-carbon"
"""The design space whose first phase, on a cell of short fibres, has each fibre's own axes."""
_CONDUCTION_DECADES = np.log10(1500)
"""A contrast of 1,000, as of a metal in a polymer, then lies well within the samples."""


def _orthotropic_2d(unit: Array, scaled: Array, decades: float = 2) -> Array:
    """The paper's training design: in-plane compliances, used as they are."""
    mean = 10 ** (scaled * (2 * decades * unit[..., 0] - decades))
    ratio = 10 ** (2 * unit[..., 1] - 1)
    compliance = np.zeros((*mean.shape, 3, 3))
    compliance[..., 0, 0], compliance[..., 1, 1] = np.sqrt(ratio), 1 / np.sqrt(ratio)
    compliance[..., 0, 1] = compliance[..., 1, 0] = -(0.3 + 0.4 * unit[..., 2])
    compliance[..., 2, 2] = 0.5 / (0.25 + 0.25 * unit[..., 3])
    return symmetric(np.linalg.inv(compliance)) * mean[..., None, None]


def _orthotropic_3d(unit: Array, scaled: Array, decades: float = 2) -> Array:
    """The 3D form of that design: three moduli over two decades, scaled by their geometric mean."""
    mean = 10 ** (scaled * (2 * decades * unit[..., 0] - decades))
    logs = 2 * unit[..., 1:4] - 1
    roots = 10 ** ((logs - logs.mean(axis=-1, keepdims=True)) / 2)
    compliance = np.zeros((*mean.shape, 6, 6))
    for k, (i, j) in enumerate([(1, 2), (0, 2), (0, 1)]):
        both = roots[..., i] * roots[..., j]
        compliance[..., k, k] = roots[..., k] ** -2
        compliance[..., i, j] = compliance[..., j, i] = -0.5 * unit[..., 4 + k] / both
        compliance[..., 3 + k, 3 + k] = 0.5 / ((0.25 + 0.25 * unit[..., 7 + k]) * both)
    return symmetric(np.linalg.inv(compliance)) * mean[..., None, None]


def _isotropic_3d(unit: Array, scaled: Array) -> Array:
    """The paper's high-contrast test design."""
    E, nu = 10 ** (scaled * (6 * unit[..., 0] - 3)), 0.005 + 0.49 * unit[..., 1]
    return isotropic_stiffness(*bulk_and_shear(E, nu))


def _filled_3d(
    unit: Array, scaled: Array, ratios: tuple[float, float], nus: tuple[float, float]
) -> Array:
    """Isotropic fillers in matrices that are `ratios` times as soft, with Poisson ratios `nus`."""
    E = (ratios[0] * (ratios[1] / ratios[0]) ** unit[..., 0]) ** -scaled.astype(float)
    nu = np.where(scaled, nus[0] + (nus[1] - nus[0]) * unit[..., 1], 0.17 + 0.13 * unit[..., 1])
    return isotropic_stiffness(*bulk_and_shear(E, nu))


_glass_3d = partial(_filled_3d, ratios=(5, 150), nus=(0.25, 0.47))
_soft_3d = partial(_filled_3d, ratios=(80, 200), nus=(0.38, 0.48))


def _glass_or_carbon_3d(unit: Array, scaled: Array) -> Array:
    """Half of the fillers are isotropic. The others are transversely isotropic about axis 1."""
    stiffness = _filled_3d(unit, scaled, (8, 150), (0.3, 0.47))
    carbon = unit[:, 0, 2] > 0.5
    stiffness[carbon] = _filled_3d(unit[carbon], scaled, (30, 250), (0.3, 0.47))
    for sample in np.flatnonzero(carbon):
        across, axial_nu, _, shear, transverse_nu = unit[sample, 0]
        E = 0.2 * (0.03 / 0.2) ** across
        constants = {"E_axial": 1, "E_transverse": E, "G_axial": E * 0.4 * 5**shear}
        constants |= {
            "nu_axial": 0.17 + 0.18 * axial_nu,
            "nu_transverse": 0.05 + 0.45 * transverse_nu,
        }
        stiffness[sample, 0] = Elastic(**constants).matrix()
    return stiffness


def _plane_strain(stiffness: Array) -> Array:
    return stiffness[..., IN_PLANE, :][..., IN_PLANE]


SPACES: dict[str, tuple[Callable[..., Array], int]] = {
    "paper": (_orthotropic_2d, 4),
    "wide": (partial(_orthotropic_2d, decades=3), 4),
    "contrast": (lambda *given: _plane_strain(_isotropic_3d(*given)), 2),
    "glass": (lambda *given: _plane_strain(_glass_3d(*given)), 2),
    "soft": (lambda *given: _plane_strain(_soft_3d(*given)), 2),
    FIBRES: (lambda *given: _plane_strain(_glass_or_carbon_3d(*given)), 5),
}
"""For each 2D design space: its function, and how many random numbers that takes for a phase."""
_SPACES_3D: dict[str, tuple[Callable[..., Array], int]] = {
    "paper": (_orthotropic_3d, 10),
    "wide": (partial(_orthotropic_3d, decades=3), 10),
    "contrast": (_isotropic_3d, 2),
    "glass": (_glass_3d, 2),
    "soft": (_soft_3d, 2),
    FIBRES: (_glass_or_carbon_3d, 5),
}


def design(space: str, labels: Sequence[str], samples: int, seed: int, dim: int = 2) -> Array:
    """Stiffnesses (samples, phases, m, m). One seed gives unrelated points in different spaces."""
    if space not in SPACES:
        raise unknown_name("space", space, SPACES)
    if not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"the number of samples must be from 1 to {MAX_SAMPLES:,}, not {samples}")
    build, draws = (SPACES if dim == 2 else _SPACES_3D)[space]
    solid, m = np.array(labels) != VOID, mechanics(dim).size
    rng = np.random.default_rng([seed, *space.encode()])
    unit = scipy.stats.qmc.LatinHypercube(draws * int(solid.sum()), seed=rng).random(samples)
    stiffness = np.zeros((samples, len(labels), m, m))
    stiffness[:, solid] = build(unit.reshape(samples, -1, draws), np.arange(solid.sum()) > 0)
    return stiffness


def conduction_design(
    labels: Sequence[str], samples: int, seed: int, dim: int, isotropic: bool = False
) -> Array:
    """Conductivities (samples, phases, d, d), whose principal values span up to 1,500-fold.

    Unless `isotropic`, every second sample has anisotropic phases, each up to tenfold.
    """
    if not 1 <= samples <= MAX_SAMPLES:
        raise InputError(f"the samples of conduction must be 1 to {MAX_SAMPLES:,}, not {samples}")
    solid, rng = np.array(labels) != VOID, np.random.default_rng([seed, *b"conduction"])
    logs = np.zeros((samples, int(solid.sum()), dim))
    for first in range(min(samples, 2)):
        count, phases = logs[first::2].shape[:2]
        unit = 2 * scipy.stats.qmc.LatinHypercube(phases * (1 + dim), seed=rng).random(count) - 1
        scale, principal = np.split(unit.reshape(count, phases, -1), [1], axis=2)
        scale[:, 0] = 0
        logs[first::2] = _CONDUCTION_DECADES * scale + 0.5 * principal * (first and not isotropic)
    logs /= np.maximum(np.ptp(logs, axis=(1, 2), keepdims=True) / _CONDUCTION_DECADES, 1)
    conductivity = np.zeros((samples, len(labels), dim, dim))
    conductivity[:, solid] = 10 ** logs[..., None] * np.eye(dim)
    return conductivity


def fibre_conduction_design(samples: int, seed: int) -> Array:
    """Conductivities (samples, 2, 3, 3) of fibres in their own axes, and of a matrix of 1.

    Along a fibre it is 2 to 300. Across, it is up to ten times less, and at least the matrix's.
    """
    rng = np.random.default_rng([seed, *b"conduction"])
    along, across = scipy.stats.qmc.LatinHypercube(2, seed=rng).random(samples).T
    axial = 2 * 150**along
    transverse = np.maximum(axial / 10 ** (2 * across - 0.5).clip(0, 1), 1)
    fibre = np.column_stack([axial, transverse, transverse])
    return np.stack([fibre, np.ones_like(fibre)], axis=1)[..., None] * np.eye(3)


def probe_design(labels: Sequence[str], count: int, dim: int) -> tuple[Array, Array]:
    """Isotropic phases (count, phases, m, m), and mean strains (count, loads, m) for each choice.

    In every second choice the phases are nearly incompressible, as if they flowed plastically. In
    half of those choices, the stiffest phase stays compressible.
    """
    rng, physics, solid = np.random.default_rng(0), mechanics(dim), np.array(labels) != VOID
    decades = np.linspace(-2.0, 2.0, count)
    logs = np.column_stack([0 * decades, decades, *(rng.permutation(decades) for _ in labels)])
    logs, index = logs[:, : solid.sum()], np.arange(count)[:, None]
    flowing, exempt = index % 2 == 1, (logs == logs.max(axis=1, keepdims=True)) & (index % 4 == 1)
    full = isotropic_stiffness(*bulk_and_shear(10**logs, np.where(flowing & ~exempt, 0.49, 0.3)))
    stiffness = np.zeros((count, len(labels), physics.size, physics.size))
    stiffness[:, solid] = _plane_strain(full) if dim == 2 else full

    # Two random orthonormal sets of distortions, with a little change of volume.
    basis = null_space(physics.identity[None]).T
    rotations = np.linalg.qr(rng.normal(size=(count, 2, len(basis), len(basis))))[0]
    strains = (rotations @ basis).reshape(count, -1, physics.size)
    volume = rng.normal(size=(*strains.shape[:2], 1)) * np.where(flowing, 0.04, 0.4)[..., None]
    return stiffness, strains + volume * physics.identity
