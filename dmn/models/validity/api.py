"""The range that a network was checked in, and warnings when it is used far outside that."""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dmn.base.console import percent
from dmn.base.physics import mechanics
from dmn.data.curves.curve import Curve
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.elasticity.hyperelastic import MooneyRivlin, NeoHooke
from dmn.laws.elasticity.polynomial import Yeoh
from dmn.laws.elasticity.void import VOID
from dmn.laws.flow.j2 import J2
from dmn.laws.flow.plastic import Plastic
from dmn.laws.mixture import Mixture
from dmn.laws.registry import short_name
from dmn.models.interface import Model
from dmn.models.provenance import PathCheck
from dmn.models.validity.signature import decades_apart, elastic_signature, signature
from dmn.models.validity.softening import equivalent_strain, secant_drops, softening_of

_FAR_CONTRAST, _FAR_MODULI, _FAR_STRAIN = 3, 10, 2
_NEAR_STIFFNESS, _NEAR_STRAIN = 4, 1.5
"""The same factors, for a model that knows only the fields that it saw."""
_NEAR_LAWS, _NEAR_RATES, _NEAR_SOFTENING, _DILATION = 1.6, 30, 3.5, 0.05
_POOR_MEDIAN, _POOR_WORST = 0.1, 0.5
_ALIKE = {NeoHooke.name: MooneyRivlin.name, Yeoh.name: MooneyRivlin.name, Plastic.name: J2.name}
_UNKNOWN = "so its error here is unknown; `rve paths --design random` and `dmn check` measure it"


class Validity(NamedTuple):
    """What is known of a network's error with one set of laws."""

    warning: str | None = None
    """Why the result is not to be trusted, at any strain."""
    nearest: PathCheck | None = None
    """The held-out check with the most similar laws."""
    strain: float | None = None
    """The strain that such laws were checked to, or at which they soften as much as those did."""
    margin: float = _FAR_STRAIN
    temperature: float = np.inf
    """Beyond this, the phases' thermal strains differ far more than in the checks."""
    rates: tuple[float, float] | None = None
    """The slowest and the fastest in the checks."""

    def warning_about(self, curve: Curve, temperature: float) -> str | None:
        warning = self.warning_at(curve.largest_strain(), temperature)
        if warning or not (self.rates and (own := curve.strain_rates())):
            return warning
        if self.rates[0] <= _NEAR_RATES * own[0] and own[1] <= _NEAR_RATES * self.rates[1]:
            return None
        return (
            f"the strain's rate is from {own[0]:.2g} to {own[1]:.2g}, but the network was checked "
            f"from {self.rates[0]:.2g} to {self.rates[1]:.2g}, {_UNKNOWN}"
        )

    def warning_at(self, strain: float, temperature: float = 0.0) -> str | None:
        if self.warning or self.strain is None:
            return self.warning
        if temperature > self.temperature:
            return (
                f"the temperature changes by {temperature:.3g}, but the network was not built for "
                f"such thermal strains, {_UNKNOWN}"
            )
        if strain <= self.margin * self.strain:
            return None
        return (
            f"the strain reaches {strain:.3g}, but the network was checked up to "
            f"{self.strain:.3g} for laws that soften as these do, {_UNKNOWN}"
        )


def warn_of(*warning_texts: str | None) -> None:
    """The warnings point at the line that called our caller."""
    for warning in filter(None, warning_texts):
        warnings.warn(warning, stacklevel=3)


@lru_cache(maxsize=16)
def elastic_warning(model: Model, mixture: Mixture) -> str | None:
    """Why even the network's stiffness is not to be trusted with these phases."""
    limit = model.provenance.contrast
    if _is_uniform(model, mixture):
        return None
    if _similar(model, mixture) or not (limit or model.provenance.checks):
        return None
    for label, solid in zip(model.phases, mixture.solid, strict=True):
        if solid == (label == VOID):
            kind = "a solid" if solid else "a void"
            return f"the network was never checked with {kind} as phase '{label}', {_UNKNOWN}"
    if model.specialised and model.provenance.checks and len(model.weights) > 1:
        plane = " or the other kind of plane problem" * (model.dim == 2)
        return f"the network was built for phases of other moduli{plane}, {_UNKNOWN}"
    if limit and mixture.contrast > _FAR_CONTRAST * limit:
        return (
            f"the phases' contrast is {mixture.contrast:.3g}, but the network was checked up to "
            f"{limit:.3g}, {_UNKNOWN}"
        )
    return None


def validity_of(model: Model, mixture: Mixture, duration: float = 0.0) -> Validity:
    """`duration` is that of the load, if it is known."""
    timed = duration > 0 and mixture.time_dependent
    return _validity(model, mixture, 2.0 ** round(np.log2(duration)) if timed else 0.0)


@lru_cache(maxsize=16)
def _validity(model: Model, mixture: Mixture, duration: float) -> Validity:
    if warning := elastic_warning(model, mixture):
        return Validity(warning)
    finite = mixture.finite
    if (mixture.elastic_phases.all() and not finite) or _is_uniform(model, mixture):
        return Validity()
    checks = [own for own in model.provenance.checks if set(own.laws) - {Elastic.name, VOID}]
    similar = [own for own in _similar(model, mixture) if own in checks and own.finite == finite]
    covered = [(own, _strain_covered(model, own, mixture, duration)) for own in similar]
    near = [own for own, strain in covered if strain]
    held_out = [own for own in near if own.held_out]
    for known, reason in (
        (checks, "was never checked"),
        (
            [own for own in checks if own.finite == finite],
            f"was checked at {'small' if finite else 'finite'} strain only",
        ),
        (similar, "was checked at a very different contrast"),
        (near, "was never checked with laws that soften, relax or dilate as these do"),
        (held_out, "was checked only on paths that it was fitted to"),
    ):
        if not known:
            return Validity(f"the network's nonlinear response {reason}, {_UNKNOWN}")
    nearest = min(
        held_out, key=lambda own: (_decades(own, mixture), not own.random, -own.max_error)
    )
    # A failure on other paths is not undone by walks that missed it.
    reach = _decades(nearest, mixture) + 0.01
    worst = max(own.max_error for own in held_out if _decades(own, mixture) <= reach)
    if nearest.median_error > _POOR_MEDIAN or worst > _POOR_WORST:
        warning = (
            f"with such laws the network's median error was {percent(nearest.median_error)}, and "
            f"its worst {percent(worst)}; see `dmn info`"
        )
    strain = max(strain for _, strain in covered)
    if not model.specialised:
        return Validity(warning, nearest, strain)
    mismatch = max(0.02 * strain, *(2 * own.mismatch for own in near))
    rates = [rate for own in near if _has_near_laws(own, mixture) for rate in own.rates or ()]
    span = (min(rates), max(rates)) if rates else None
    return Validity(
        warning, nearest, strain, _NEAR_STRAIN, mismatch / (mixture.mismatch or 1e-300), span
    )


def _is_uniform(model: Model, mixture: Mixture) -> bool:
    """Whether all points respond alike, so that any network is exact."""
    first, *others = mixture.laws.values()
    alike = all(law == first for law in others) and not mixture.directional.any()
    return alike or len(model.weights) == 1


def _strain_covered(model: Model, check: PathCheck, mixture: Mixture, duration: float) -> float:
    """The strain up to which these laws are no harder for the network than the check's; or 0."""
    if check.signature is None:
        # Earlier releases recorded only the names of a tree's laws.
        alike = _kinds(check.laws) == _kinds([short_name(law) for law in mixture.laws.values()])
        return check.strain * (alike and not model.specialised)
    if _has_near_laws(check, mixture):
        return check.strain
    own = softening_of(mixture, duration)
    if not model.specialised:
        return equivalent_strain(check, mixture, own, 1)
    limit = equivalent_strain(check, mixture, own, _NEAR_SOFTENING)
    # Its modes suit one kind of flow, and are known to carry over only if that keeps the volume.
    dilates = own.dilation[own.strains <= limit][:, mixture.solid] > _DILATION
    other = any("surface" in constants for constants in check.constants or ())
    return 0.0 if check.finite or other or dilates.any() else limit / _NEAR_STRAIN


def _similar(model: Model, mixture: Mixture) -> list[PathCheck]:
    """The checks with the same voids, and with solids in about the same proportions."""
    farthest = np.log10(_NEAR_STIFFNESS if model.specialised else _FAR_MODULI)
    return [
        own
        for own in model.provenance.checks
        if [law != VOID for law in own.laws] == mixture.solid.tolist()
        and _decades(own, mixture, np.sqrt(secant_drops(own, mixture))) <= farthest
        and (not model.specialised or _has_near_stiffness(model, own, mixture))
    ]


def _has_near_stiffness(model: Model, check: PathCheck, mixture: Mixture) -> bool:
    """Whether each phase is about as anisotropic and as compressible as in the check."""
    checked, used = (model.at(mechanics(model.dim, own.finite)) for own in (check, mixture))
    own, rows = elastic_signature(mixture), check.signature or []
    if checked is not used or check.plane_stress != mixture.plane_stress or len(rows) != len(own):
        return False
    return all(
        10 ** decades_apart(own[[i]], [rows[i][: own.shape[1]]], np.ones(1, bool))
        <= _NEAR_STIFFNESS
        for i in np.flatnonzero(mixture.solid)
    )


def _has_near_laws(check: PathCheck, mixture: Mixture) -> bool:
    own = signature(mixture, check.strain)
    return 10 ** decades_apart(own, check.signature, mixture.solid) <= _NEAR_LAWS


def _decades(check: PathCheck, mixture: Mixture, drops: Any = 1.0) -> float:
    """Between the moduli's proportions, if each of the check's may fall by up to its `drops`."""
    low = np.log10(mixture.moduli / check.moduli)
    high = low + np.log10(drops)
    return round(max(float(low[mixture.solid].max() - high[mixture.solid].min()), 0.0), 6)


def _kinds(laws: list[str]) -> list[str]:
    return [_ALIKE.get(law, law) for law in laws]
