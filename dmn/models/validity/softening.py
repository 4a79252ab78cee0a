"""How far laws are from linear at a strain, which tells if a check with other laws covers them.

A phase's softening is its elastic shear modulus over its secant one, raised where it hardens
little. It is 1 for a linear law, and rises as the strain passes the yield strain, or as the stress
relaxes. A network's error grows with it, whatever the law is called.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.laws.mixture import Mixture
from dmn.models.provenance import PathCheck
from dmn.models.validity.signature import sheared

_SHARE = 0.3
"""The hardening is measured between this share of a strain and all of it, as in a signature."""
_STRAINS = _SHARE ** (np.arange(200, -21, -1) / 20)
_SPAN = 20
"""So many of those strains make up that share."""
_LEAST_EXPONENT = 0.01
"""Added to the hardening's exponent, so that perfect plasticity has a finite softening."""
_NEARLY_LINEAR = 1.5
_LARGEST_SMALL_STRAIN = 0.1


class Softening(NamedTuple):
    """The extremes over the temperatures that the laws' tables cover."""

    strains: Array
    least: Array
    """(strains, phases)"""
    most: Array
    dilation: Array
    """The pressure that a pure shear raises, over its shear stress."""


@lru_cache(maxsize=16)
def softening_of(mixture: Mixture, duration: float) -> Softening:
    """Under a pure shear that takes so long."""
    limits = [own.limits for own in mixture.tabulated.values()]
    values, dilations = [], []
    for rise in (0.0, np.min(limits), np.max(limits)) if limits else (0.0,):
        initial = sheared(mixture, _STRAINS[:1] / 100, 0.0, rise)[0]
        secants, pressures = sheared(mixture, _STRAINS, duration, rise)
        with np.errstate(all="ignore"):
            values.append(_softening(initial, secants[:-_SPAN], secants[_SPAN:]))
            dilations.append(np.abs(pressures / (secants * _STRAINS[:, None]))[_SPAN:])
    strains = np.expm1(_STRAINS[_SPAN:]) if mixture.finite else _STRAINS[_SPAN:]
    return Softening(strains, np.min(values, 0), np.max(values, 0), np.max(dilations, 0))


def secant_drops(check: PathCheck, mixture: Mixture) -> Array:
    """Each phase's elastic shear modulus over the secant one that it reached in the check."""
    if (secants := _secants(check, mixture)) is None:
        return np.ones(len(check.moduli))
    return np.maximum(np.divide(check.moduli, secants[1]), 1)


def equivalent_strain(check: PathCheck, mixture: Mixture, own: Softening, factor: float) -> float:
    """Up to where no phase stiffens more than in the check, or softens `factor` times more."""
    if (secants := _secants(check, mixture)) is None:
        return 0.0
    reached = _softening(np.array(check.moduli), *secants)
    most = np.maximum(reached * np.where(reached > _NEARLY_LINEAR, factor, _NEARLY_LINEAR), 1)
    within = (own.most <= most) & (own.least >= np.minimum(reached, 1) / _NEARLY_LINEAR)
    count = int(np.append(within[:, mixture.solid].all(axis=1), False).argmin())
    # At finite strain the cell's change of shape matters too, whatever the laws are.
    largest = check.strain if check.finite else max(check.strain, _LARGEST_SMALL_STRAIN)
    return min(float(own.strains[count - 1]), largest) if count else 0.0


def _secants(check: PathCheck, mixture: Mixture) -> Array | None:
    """(2, phases), at the share of the check's strain and at all of it."""
    start = 2 * mixture.stiffness.shape[1] + 1
    if not check.signature or {len(row) >= start + 2 for row in check.signature} != {True}:
        return None
    rows = [row[start : start + 2] for row in check.signature]
    return np.transpose(rows) if len(rows) == len(check.moduli) else None


def _softening(initial: Array, earlier: Array, secant: Array) -> Array:
    exponent = np.clip(1 - np.log(secant / earlier) / np.log(_SHARE), 0, None)
    return initial / secant * (1 + _LEAST_EXPONENT) / (exponent + _LEAST_EXPONENT)
