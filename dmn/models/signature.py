"""A few moduli of each law, which tell whether two sets of laws would strain a cell alike."""

from collections.abc import Iterator

import numpy as np

from dmn.base.notation import Array, notation
from dmn.kernels.point import kernel_axes, respond_at_points
from dmn.laws.mixture import Mixture
from dmn.laws.plastic import Plastic

_PATH = (0.1, 0), (0.3, 0), (1, 0), (1, 1e-2), (1, 1), (1, 1e2), (1, 1e4), (-1, 0)
"""Shares of the strain, and the time that each takes."""
_LEAST = 1e-3


def elastic_signature(mixture: Mixture) -> Array:
    """(phases, 2 m): the principal moduli, and those under each stress alone."""
    direct = 1 / np.linalg.inv(mixture.stiffness).diagonal(axis1=1, axis2=2)
    return np.hstack([np.linalg.eigvalsh(mixture.stiffness), direct])


def signature(mixture: Mixture, finite: bool, strain: float) -> Array:
    """That, and the secant moduli along a pure shear to this strain, a hold and a reversal.

    Laws that feel the pressure or the temperature add a shear with those.
    """
    pressed = any(isinstance(law, Plastic) for law in mixture.laws.values())
    limits = [own.limits for own in mixture.tabulated.values()]
    conditions = [(0.0, 0.0), *[(0.5, 0.0)] * pressed]
    conditions += [(0.0, rise) for rise in ([np.min(limits), np.max(limits)] if limits else [])]
    moduli = [own for each in conditions for own in _secants(mixture, finite, strain, *each)]
    secants = np.fmax(np.transpose(moduli), _LEAST * mixture.moduli[:, None])
    return np.hstack([elastic_signature(mixture), secants])


def _secants(
    mixture: Mixture, finite: bool, strain: float, squeeze: float, temperature: float
) -> Iterator[Array]:
    space, materials, count = (
        notation(mixture.dim, finite),
        mixture.materials(finite),
        len(mixture.laws),
    )
    state = np.zeros((count, materials.state_size.max()))
    size = max(np.log1p(strain) if finite else strain, 1e-12)
    for share, dt in _PATH:
        given, normal = (
            np.tile(space.undeformed, (count, 1)),
            share * size * np.array([1 - squeeze, -1]),
        )
        given[:, :2] = np.exp(normal) if finite else normal
        axes, phases = kernel_axes(space, 1), np.arange(count)
        stress, _, state = respond_at_points(axes, materials, phases, given, state, dt, temperature)
        yield np.abs((stress[:, 0] - stress[:, 1]) / (2 * share * size))


def decades_apart(own: Array, other: list[list[float]] | None, solid: Array) -> float:
    """How far the proportions differ, over the moduli that `own` has. Units do not matter."""
    if other is None or len(other) != len(own) or min(map(len, other)) < own.shape[1]:
        return np.inf
    return float(np.ptp(np.log10(own / [row[: own.shape[1]] for row in other])[solid]))
