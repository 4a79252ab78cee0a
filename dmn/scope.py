"""The range that a network was checked in, and warnings when a prediction is far outside it."""

import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np

from dmn.curve import Curve
from dmn.errors import InputError
from dmn.laws.mixture import Mixture
from dmn.network import Network
from dmn.schema import NonNegative, Record

_FAR_CONTRAST, _FAR_MODULI, _FAR_STRAIN = 3, 10, 2


class PathCheck(Record):
    """A network's errors on load paths with one set of laws, as `compare` measures them."""

    laws: list[str]
    moduli: list[NonNegative]
    """Each phase's least elastic modulus."""
    finite: bool
    strain: NonNegative
    held_out: bool
    paths: list[str]
    median_error: NonNegative
    max_error: NonNegative
    strain_error: NonNegative
    median_error_before: NonNegative | None = None
    max_error_before: NonNegative | None = None


def path_checks(network: Network) -> list[PathCheck]:
    """Other programs may keep anything in `meta`, so what does not fit is passed over."""
    entries, checks = network.meta.get("checks"), []
    for entry in entries if isinstance(entries, list) else ():
        with suppress(InputError, TypeError):
            checks.append(PathCheck(**entry))
    return [own for own in checks if len(own.moduli) == len(network.phases) and min(own.moduli) > 0]


def checked_contrast(network: Network) -> float | None:
    """The largest contrast in the linear-elastic data that the network has an error for."""
    errors = network.meta.get("errors")
    entries = errors.values() if isinstance(errors, dict) else ()
    contrasts = (entry.get("contrast") for entry in entries if isinstance(entry, dict))
    return max((own for own in contrasts if isinstance(own, int | float)), default=None)


def largest_strain(curve: Curve) -> float:
    """The largest component of the strain, or of F − I."""
    return float(np.fmax.reduce(np.abs(curve.strain - curve.notation.undeformed), None, initial=0))


def warn_if_outside(network: Network, mixture: Mixture, curve: Curve) -> None:
    reason, strain = _limits(network, mixture, curve.notation.finite)
    if not reason and strain and (reached := largest_strain(curve)) > _FAR_STRAIN * strain:
        reason = f"the strain reaches {reached:.3g}, but the network was checked up to {strain:.3g}"
    if reason:
        warnings.warn(
            f"{reason}, so its error here is unknown; `rve paths` and `dmn check` measure it",
            stacklevel=3,
        )


@lru_cache(maxsize=16)
def _limits(network: Network, mixture: Mixture, finite: bool) -> tuple[str | None, float | None]:
    """What is wrong with the materials, or else the strain that such ones were checked to."""
    checks = path_checks(network)
    similar = [
        own
        for own in checks
        if np.ptp(np.log10(mixture.moduli / own.moduli)[mixture.solid]) <= np.log10(_FAR_MODULI)
    ]
    limit = checked_contrast(network)
    if limit and not similar and mixture.contrast > _FAR_CONTRAST * limit:
        reason = (
            f"the phases' contrast is {mixture.contrast:.3g}, but the network was checked up to"
        )
        return f"{reason} {limit:.3g}", None
    if mixture.linear or not checks:
        return None, None
    if all(own.finite != finite for own in checks):
        return f"the network was checked at {'small' if finite else 'finite'} strain only", None
    similar = [own for own in similar if own.finite == finite]
    if not similar:
        return "the network's nonlinear response was checked at a very different contrast", None
    return None, max(own.strain for own in similar)
