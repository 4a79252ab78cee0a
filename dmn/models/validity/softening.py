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
from dmn.models.validity.signature import extreme_temperatures, sheared

_SHARE = 0.3
"""The hardening is measured between this share of a strain and all of it, as in a signature."""
_STRAINS = _SHARE ** (np.arange(200, -21, -1) / 20)
_SPAN = 20
"""Entries of `_STRAINS` that are so far apart have the ratio `_SHARE`."""


class _Tuning(NamedTuple):
    least_exponent: float = 0.01
    """Added to the hardening's exponent, so that perfect plasticity has a finite softening."""
    nearly_linear: float = 1.5
    """A phase that softens or stiffens by less than this factor counts as nearly linear."""
    largest_small_strain: float = 0.1
    """A check at small strain covers no larger strain, unless it reached that itself."""


_TUNING = _Tuning()


class Softening(NamedTuple):
    """The least and the most softening over the temperatures that the laws' tables cover."""

    strains: Array
    least: Array
    """(strains, phases)"""
    most: Array
    dilation: Array
    """The pressure that a pure shear raises, over its shear stress."""


@lru_cache(maxsize=16)
def softening_of(mixture: Mixture, duration: float) -> Softening:
    """The laws' softening under a pure shear of this duration."""
    values, dilations = [], []
    for rise in (0.0, *extreme_temperatures(mixture)):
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


def equivalent_strain(check: PathCheck, mixture: Mixture, laws: Softening, factor: float) -> float:
    """The strain up to which no phase stiffens more than in the check, or softens `factor` times
    more."""
    if (secants := _secants(check, mixture)) is None:
        return 0.0
    reached = _softening(np.array(check.moduli), *secants)
    margin = _TUNING.nearly_linear
    most = np.maximum(reached * np.where(reached > margin, factor, margin), 1)
    within = (laws.most <= most) & (laws.least >= np.minimum(reached, 1) / margin)
    count = int(np.append(within[:, mixture.solid].all(axis=1), False).argmin())
    # At finite strain the cell's change of shape matters too, whatever the laws are.
    largest = check.strain if check.finite else max(check.strain, _TUNING.largest_small_strain)
    return min(float(laws.strains[count - 1]), largest) if count else 0.0


def _secants(check: PathCheck, mixture: Mixture) -> Array | None:
    """The check's secant moduli (2, phases), at `_SHARE` of its strain and at all of it."""
    start = 2 * mixture.stiffness.shape[1] + 1
    if not check.signature or {len(row) >= start + 2 for row in check.signature} != {True}:
        return None
    rows = [row[start : start + 2] for row in check.signature]
    return np.transpose(rows) if len(rows) == len(check.moduli) else None


def _softening(initial: Array, earlier: Array, secant: Array) -> Array:
    exponent = np.clip(1 - np.log(secant / earlier) / np.log(_SHARE), 0, None)
    return initial / secant * (1 + _TUNING.least_exponent) / (exponent + _TUNING.least_exponent)
