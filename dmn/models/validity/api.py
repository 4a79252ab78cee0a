"""The range that a network was checked in, and warnings when it is used far outside that."""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dmn.base.console import percent
from dmn.base.physics import Array, mechanics
from dmn.data.curves.curve import Curve
from dmn.laws.conduction import contrast_of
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


class _Tuning(NamedTuple):
    far_contrast: float = 3
    """The phases' contrast may exceed the checked one by this factor."""
    far_moduli: float = 10
    """A check applies if the ratios of the phases' moduli are within this factor of its ratios."""
    far_strain: float = 2
    """The strain may exceed the checked one by this factor."""
    near_stiffness: float = 4
    """Replaces `far_moduli` for a specialised model, which knows only the fields that it saw."""
    near_strain: float = 1.5
    """Replaces `far_strain` for a specialised model."""
    near_laws: float = 1.6
    """Laws count as those of a check if their signatures agree within this factor."""
    near_rates: float = 30
    """For a specialised model, the strain rate may leave the checked range by this factor."""
    near_softening: float = 3.5
    """For a specialised model, other laws may soften this many times more than the checked ones."""
    dilation: float = 0.05
    """A flow keeps the volume if a shear raises at most this pressure, over its shear stress."""
    poor_median: float = 0.1
    """A larger median error in the nearest check gives a warning."""
    poor_conduction: float = 0.1
    """A larger error in conductivity, on any sample, gives a warning."""
    poor_worst: float = 0.5
    """A larger error on any held-out path with equally near moduli gives a warning."""


_TUNING = _Tuning()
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
    margin: float = _TUNING.far_strain
    temperature: float = np.inf
    """Beyond this change of temperature, the thermal strains differ far more than in the checks."""
    rates: tuple[float, float] | None = None
    """The slowest and the fastest strain rate in the checks."""

    def warning_about(self, curve: Curve, temperature: float) -> str | None:
        warning = self.warning_at(curve.largest_strain(), temperature)
        if warning or not (self.rates and (rates := curve.strain_rates())):
            return warning
        factor = _TUNING.near_rates
        if self.rates[0] <= factor * rates[0] and rates[1] <= factor * self.rates[1]:
            return None
        return (
            f"the strain's rate is from {rates[0]:.2g} to {rates[1]:.2g}, but the network was "
            f"checked from {self.rates[0]:.2g} to {self.rates[1]:.2g}, {_UNKNOWN}"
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
    """Issue each warning that is not None, at the line that called this function's caller."""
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
    if limit and mixture.contrast > _TUNING.far_contrast * limit:
        return (
            f"the phases' contrast is {mixture.contrast:.3g}, but the network was checked up to "
            f"{limit:.3g}, {_UNKNOWN}"
        )
    return None


def conduction_warning(model: Model, conductivities: Array) -> str | None:
    """Why the network's conductivity is not to be trusted with these of the phases."""
    conducts, checks = conductivities.any(axis=(1, 2)), model.provenance.conduction.values()
    if len(model.weights) == 1 or (conducts.all() and contrast_of(conductivities) < 1 + 1e-9):
        return None
    if not checks:
        return (
            "the network was fitted to stiffness alone, so its conductivity may be far off; build "
            "it with samples of conduction, as by `rve sample --conduction 96`"
        )
    cure = "so its error here is unknown; `rve homogenize` has none"
    for label, conductor in zip(model.phases, conducts, strict=True):
        if conductor == (label == VOID):
            kind = "a conductor" if conductor else "an insulator"
            return f"the network was never checked with {kind} as phase '{label}', {cure}"
    limit = max(check.contrast or 0 for check in checks)
    if (contrast := contrast_of(conductivities[conducts])) > limit:
        return (
            f"the conductivities' contrast is {contrast:.3g}, but the network was checked up to "
            f"{limit:.3g}, {cure}"
        )
    if (worst := max(check.max_error or 0 for check in checks)) > _TUNING.poor_conduction:
        return f"the network's conductivity was up to {percent(worst)} off; see `dmn info`"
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
    checks = [check for check in model.provenance.checks if set(check.laws) - {Elastic.name, VOID}]
    in_regime = [check for check in checks if check.finite == finite]
    similar = [check for check in _similar(model, mixture) if check in in_regime]
    covered = [(check, _strain_covered(model, check, mixture, duration)) for check in similar]
    near = [check for check, strain in covered if strain]
    held_out = [check for check in near if check.held_out]
    for known, reason in (
        (checks, "was never checked"),
        (in_regime, f"was checked at {'small' if finite else 'finite'} strain only"),
        (similar, "was checked at a very different contrast"),
        (near, "was never checked with laws that soften, relax or dilate as these do"),
        (held_out, "was checked only on paths that it was fitted to"),
    ):
        if not known:
            return Validity(f"the network's nonlinear response {reason}, {_UNKNOWN}")
    nearest = min(
        held_out, key=lambda check: (_decades(check, mixture), not check.random, -check.max_error)
    )
    # A large error on other paths counts, even if the random paths missed it.
    farthest = _decades(nearest, mixture) + 0.01
    worst = max(check.max_error for check in held_out if _decades(check, mixture) <= farthest)
    if nearest.median_error > _TUNING.poor_median or worst > _TUNING.poor_worst:
        warning = (
            f"with such laws the network's median error was {percent(nearest.median_error)}, and "
            f"its worst {percent(worst)}; see `dmn info`"
        )
    strain = max(strain for _, strain in covered)
    if not model.specialised:
        return Validity(warning, nearest, strain)
    mismatch = max(0.02 * strain, *(2 * check.mismatch for check in near))
    rates = [rate for check in near if _has_near_laws(check, mixture) for rate in check.rates or ()]
    span = (min(rates), max(rates)) if rates else None
    temperature = mismatch / (mixture.mismatch or 1e-300)
    return Validity(warning, nearest, strain, _TUNING.near_strain, temperature, span)


def _is_uniform(model: Model, mixture: Mixture) -> bool:
    """Whether all points respond alike, so that any network is exact."""
    first, *others = mixture.laws.values()
    alike = all(law == first for law in others) and not mixture.directional.any()
    return alike or len(model.weights) == 1


def _strain_covered(model: Model, check: PathCheck, mixture: Mixture, duration: float) -> float:
    """The strain up to which the check covers these laws, or 0 if it does not cover them."""
    if check.signature is None:
        # Earlier releases recorded only the names of a tree's laws.
        alike = _kinds(check.laws) == _kinds([short_name(law) for law in mixture.laws.values()])
        return check.strain * (alike and not model.specialised)
    if _has_near_laws(check, mixture):
        return check.strain
    softening = softening_of(mixture, duration)
    if not model.specialised:
        return equivalent_strain(check, mixture, softening, 1)
    limit = equivalent_strain(check, mixture, softening, _TUNING.near_softening)
    # The modes suit one kind of flow, and are known to carry over only if the flow is isochoric.
    dilates = softening.dilation[softening.strains <= limit][:, mixture.solid] > _TUNING.dilation
    other_surface = any("surface" in constants for constants in check.constants or ())
    return 0.0 if check.finite or other_surface or dilates.any() else limit / _TUNING.near_strain


def _similar(model: Model, mixture: Mixture) -> list[PathCheck]:
    """The checks with the same voids, and with solids in about the same proportions."""
    farthest = np.log10(_TUNING.near_stiffness if model.specialised else _TUNING.far_moduli)
    return [
        check
        for check in model.provenance.checks
        if [law != VOID for law in check.laws] == mixture.solid.tolist()
        and _decades(check, mixture, np.sqrt(secant_drops(check, mixture))) <= farthest
        and (not model.specialised or _has_near_stiffness(model, check, mixture))
    ]


def _has_near_stiffness(model: Model, check: PathCheck, mixture: Mixture) -> bool:
    """Whether each phase is about as anisotropic and as compressible as in the check."""
    checked, used = (model.at(mechanics(model.dim, laws.finite)) for laws in (check, mixture))
    moduli, rows = elastic_signature(mixture), check.signature or []
    if checked is not used or check.plane_stress != mixture.plane_stress:
        return False
    return len(rows) == len(moduli) and all(
        10 ** decades_apart(moduli[[i]], [rows[i][: moduli.shape[1]]], np.ones(1, bool))
        <= _TUNING.near_stiffness
        for i in np.flatnonzero(mixture.solid)
    )


def _has_near_laws(check: PathCheck, mixture: Mixture) -> bool:
    moduli = signature(mixture, check.strain)
    return 10 ** decades_apart(moduli, check.signature, mixture.solid) <= _TUNING.near_laws


def _decades(check: PathCheck, mixture: Mixture, drops: Any = 1.0) -> float:
    """How many decades the ratios of the moduli are from the check's, whose moduli may each be
    divided by up to their `drops`."""
    low = np.log10(mixture.moduli / check.moduli)
    high = low + np.log10(drops)
    return round(max(float(low[mixture.solid].max() - high[mixture.solid].min()), 0.0), 6)


def _kinds(laws: list[str]) -> list[str]:
    return [_ALIKE.get(law, law) for law in laws]
