"""Warnings for a solution that takes a law beyond its data, or to where it is unstable."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics, mechanics
from dmn.kernels.point import Materials, kernel_dims, respond_at_points
from dmn.kernels.system import Points
from dmn.laws.base import Law, over_temperature
from dmn.laws.criteria import flow_variables
from dmn.laws.flow.hardening import HardeningTable
from dmn.laws.flow.hardening_law import EXTRAPOLATION_CURE, HardeningLaw
from dmn.laws.mixture import Mixture

_CONCENTRATION = 2.0
"""A phase's strain is taken to be up to so many times the composite's."""
_LEAST_VOLUME = 0.5
"""No rubber is compressed further. The nominal stress of K/2 (J − 1)² peaks at J = 0.4."""
_MOST_EXTRAPOLATED = 0.05
"""A warning is given if extrapolation adds more than this share of a phase's mean yield stress."""
_STRETCH_TESTS = {
    "a uniaxial stretch": (1, -0.5, -0.5),
    "a biaxial stretch": (1, 1, -2),
    "a planar stretch": (1, 0, -1),
    "a volume ratio": (1 / 3, 1 / 3, 1 / 3),
}
"""Each homogeneous test has the principal stretches λ^exponent."""
_LOG_STRETCHES = np.linspace(0, np.log(10), 461)


class _Instability(NamedTuple):
    logarithm: float
    """The logarithm of the stretch, or of the volume ratio, at which the instability starts."""
    of_volume: bool
    message: str


def instabilities(mixture: Mixture, physics: Physics, strain: Array | None) -> Iterator[str]:
    """Warn of instabilities within reach of the mean strains (rows, m), or of any use if None."""
    if not (known := _instabilities(mixture)):
        return
    stretch, volume = np.inf, (np.log(_LEAST_VOLUME), np.inf)
    if strain is not None:
        tensors = physics.to_tensor(strain * physics.scale)
        if physics.finite:
            principal = np.log(np.linalg.svd(tensors, compute_uv=False))
        else:
            principal = np.linalg.eigvalsh(tensors)
        principal, change = _CONCENTRATION * principal, _CONCENTRATION * principal.sum(axis=-1)
        stretch, volume = np.abs(principal).max(), (change.min(), change.max())
    for instability in known:
        low, high = volume if instability.of_volume else (-stretch, stretch)
        if low <= instability.logarithm <= high:
            yield instability.message


@lru_cache(maxsize=16)
def table_ends(mixture: Mixture) -> Array:
    """Each phase's plastic strain beyond which hardening is extrapolated by default, or inf."""
    return np.array(
        [
            law.hardening.points[-1][0]
            if isinstance(law, HardeningLaw)
            and isinstance(law.hardening, HardeningTable)
            and not law.extrapolation
            else np.inf
            for law in mixture.laws.values()
        ]
    )


def extrapolations_at(mixture: Mixture, points: Points, state: Array) -> Iterator[str]:
    """Warn of extrapolated hardening in a network, from its points' states (..., variables)."""
    watched = np.isfinite(table_ends(mixture))[points.phase]
    if not (watched.any() and state.size):
        return
    phase = points.phase[watched]
    flow = state[..., points.state_start[:-1][watched] + flow_variables(mixture)[phase, 0]]
    if (flow > table_ends(mixture)[phase]).any():
        flow, weights = flow.reshape(-1, len(phase)), points.weight[watched]
        yield from extrapolations(mixture, phase, weights, flow[np.nanargmax(flow @ weights)])


def extrapolations_in(
    mixture: Mixture, phase: Array, weights: Array, state: Array
) -> Iterator[str]:
    """Warn of extrapolated hardening in a cell, from each element's phase, weight and state."""
    flow = state[np.arange(len(phase)), flow_variables(mixture)[phase, 0]]
    return extrapolations(mixture, phase, weights, flow)


def extrapolations(mixture: Mixture, phase: Array, weights: Array, flow: Array) -> Iterator[str]:
    """Warn of extrapolated hardening. `flow` is each point's equivalent plastic strain."""
    for index, (label, law) in enumerate(mixture.laws.items()):
        p, shares = flow[phase == index], weights[phase == index]
        if p.max(initial=0) <= (end := table_ends(mixture)[index]):
            continue
        assert isinstance(law, HardeningLaw)
        added = max(shares @ heated.extrapolated_share(p) for heated in over_temperature(law))
        if (added := added / shares.sum()) > _MOST_EXTRAPOLATED:
            yield (
                f"the hardening of phase '{label}' ends at a plastic strain of {end:g}, but the "
                f"phase reaches {p.max():.3g}, and {100 * added:.0f} % of its yield stress comes "
                f"from keeping the last slope; {EXTRAPOLATION_CURE}"
            )


@lru_cache(maxsize=16)
def _instabilities(mixture: Mixture) -> list[_Instability]:
    found = list[_Instability]()
    for label, law in mixture.laws.items():
        onsets = (_law_instabilities(label, heated) for heated in over_temperature(law))
        # Keep the earliest instability in distortion, in compression and in dilatation.
        earliest = {
            onset.of_volume * np.sign(onset.logarithm): onset
            for onset in sorted(chain(*onsets), key=lambda onset: -abs(onset.logarithm))
        }
        found += earliest.values()
    return found


def _law_instabilities(label: str, law: Law) -> Iterator[_Instability]:
    unstable = f"the law of phase '{label}' is unstable from"
    cure = "so results from there on are not unique; check its constants"
    if isinstance(law, HardeningLaw) and law.peak < np.inf:
        where = f"a plastic strain of {law.peak:.2g}, where the stress of a tensile test peaks"
        yield _Instability(law.peak, False, f"{unstable} {where}, {cure}")
    if not (law.finite and law.vectorized):
        return
    materials = Mixture({label: law}, 3, False).materials(mechanics(3, True))
    for name, exponents in _STRETCH_TESTS.items():
        for sign in (1, -1) if exponents[1] == exponents[2] else (1,):
            if (peak := _peak(materials, np.multiply(sign, exponents))) is not None:
                where = f"{name} of {np.exp(sign * peak):.3g}, where its nominal stress peaks"
                yield _Instability(sign * peak, sum(exponents) > 0, f"{unstable} {where}, {cure}")


def _peak(materials: Materials, exponents: Array) -> float | None:
    """The logarithmic stretch at which the energy stops being convex in this test, if any."""
    physics, stretches = mechanics(3, True), np.exp(np.outer(_LOG_STRETCHES, exponents))
    F = np.zeros((len(stretches), physics.size))
    F[:, physics.undeformed > 0] = stretches
    state, phase = np.zeros((len(F), materials.state_size[0])), np.zeros(len(F), int)
    P = respond_at_points(kernel_dims(physics, 1), materials, phase, F, state, 0, 0)[0]
    force = (P[:, physics.undeformed > 0] * stretches) @ exponents / stretches[:, 0]
    falling = np.flatnonzero(np.diff(force) < 0)
    return float(_LOG_STRETCHES[falling[0]]) if len(falling) else None
