"""Warnings for a solution that takes a law beyond its data, or to where it is unstable."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics, mechanics
from dmn.kernels.point import Materials, kernel_dims, respond_at_points
from dmn.kernels.system import Points
from dmn.laws.base import Law, over_temperature
from dmn.laws.flow.hardening import HardeningTable
from dmn.laws.flow.hardening_law import EXTRAPOLATION_CURE, HardeningLaw
from dmn.laws.mixture import Mixture
from dmn.laws.state import by_name, total_size

FLOW = "equivalent_plastic_strain"
_CONCENTRATION = 2.0
"""A phase's strain is taken to be up to so many times the composite's."""
_MOST_EXTRAPOLATED = 0.05
"""Of a phase's mean yield stress."""
_TESTS = {
    "a uniaxial stretch": (1, -0.5, -0.5),
    "a biaxial stretch": (1, 1, -2),
    "a planar stretch": (1, 0, -1),
    "a volume ratio": (1 / 3, 1 / 3, 1 / 3),
}
"""The exponents of the principal stretches."""
_LOGARITHMS = np.linspace(0, np.log(10), 461)


class _Instability(NamedTuple):
    logarithm: float
    """Of the stretch, or of the volume ratio."""
    of_volume: bool
    message: str


def instabilities(mixture: Mixture, physics: Physics, strain: Array | None) -> Iterator[str]:
    """Those that the phases may reach under the mean strains (rows, m); or under any, if None."""
    if not (known := _instabilities(mixture)):
        return
    stretch, volume = np.inf, (-np.inf, np.inf)
    if strain is not None:
        tensors = physics.to_tensor(strain * physics.scale)
        if physics.finite:
            principal = np.log(np.linalg.svd(tensors, compute_uv=False))
        else:
            principal = np.linalg.eigvalsh(tensors)
        principal, change = _CONCENTRATION * principal, _CONCENTRATION * principal.sum(axis=-1)
        stretch, volume = np.abs(principal).max(), (change.min(), change.max())
    for own in known:
        low, high = volume if own.of_volume else (-stretch, stretch)
        if low <= own.logarithm <= high:
            yield own.message


@lru_cache(maxsize=16)
def table_ends(mixture: Mixture) -> Array:
    """Each phase's plastic strain from which a slope is kept unasked, or infinity."""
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


@lru_cache(maxsize=16)
def _flow_places(mixture: Mixture) -> Array:
    """Where each phase's state has its equivalent plastic strain, if its table has an end."""
    places = np.zeros(len(mixture.laws), int)
    for phase in np.flatnonzero(np.isfinite(table_ends(mixture))):
        variables = mixture.variables[phase]
        places[phase] = by_name(variables, np.arange(total_size(variables)))[FLOW]
    return places


def extrapolations_at(mixture: Mixture, points: Points, state: Array) -> Iterator[str]:
    """In a network, from its points' internal variables (..., variables) in any number of cells."""
    watched = np.isfinite(table_ends(mixture))[points.phase]
    if not (watched.any() and state.size):
        return
    phase = points.phase[watched]
    flow = state[..., points.state_start[:-1][watched] + _flow_places(mixture)[phase]]
    if (flow > table_ends(mixture)[phase]).any():
        flow, weights = flow.reshape(-1, len(phase)), points.weight[watched]
        yield from extrapolations(mixture, phase, weights, flow[np.nanargmax(flow @ weights)])


def extrapolations_in(
    mixture: Mixture, phase: Array, weights: Array, state: Array
) -> Iterator[str]:
    """In a cell, from each element's phase, weight and internal variables."""
    flow = state[np.arange(len(phase)), _flow_places(mixture)[phase]]
    return extrapolations(mixture, phase, weights, flow)


def extrapolations(mixture: Mixture, phase: Array, weights: Array, flow: Array) -> Iterator[str]:
    """From each point's phase, weight and equivalent plastic strain."""
    for index, (label, law) in enumerate(mixture.laws.items()):
        p, shares = flow[phase == index], weights[phase == index]
        if p.max(initial=0) <= (end := table_ends(mixture)[index]):
            continue
        assert isinstance(law, HardeningLaw)
        added = max(shares @ own.extrapolated_share(p) for own in over_temperature(law))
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
        each = [one for own in over_temperature(law) for one in _of_law(label, own)]
        # The first in shape, in compression and in dilatation.
        first = {
            own.of_volume * np.sign(own.logarithm): own
            for own in sorted(each, key=lambda own: -abs(own.logarithm))
        }
        found += first.values()
    return found


def _of_law(label: str, law: Law) -> Iterator[_Instability]:
    unstable = f"the law of phase '{label}' is unstable from"
    cure = "so results from there on are not unique; check its constants"
    if isinstance(law, HardeningLaw) and law.peak < np.inf:
        where = f"a plastic strain of {law.peak:.2g}, where the stress of a tensile test peaks"
        yield _Instability(law.peak, False, f"{unstable} {where}, {cure}")
    if not (law.finite and law.vectorized):
        return
    materials = Mixture({label: law}, 3, False).materials(mechanics(3, True))
    for name, exponents in _TESTS.items():
        for sign in (1, -1) if exponents[1] == exponents[2] else (1,):
            if (peak := _peak(materials, np.multiply(sign, exponents))) is not None:
                where = f"{name} of {np.exp(sign * peak):.3g}, where its nominal stress peaks"
                yield _Instability(sign * peak, sum(exponents) > 0, f"{unstable} {where}, {cure}")


def _peak(materials: Materials, exponents: Array) -> float | None:
    """The logarithm at which the energy stops being convex in the test's stretch."""
    physics, stretches = mechanics(3, True), np.exp(np.outer(_LOGARITHMS, exponents))
    F = np.zeros((len(stretches), physics.size))
    F[:, physics.undeformed > 0] = stretches
    state, phase = np.zeros((len(F), materials.state_size[0])), np.zeros(len(F), int)
    P = respond_at_points(kernel_dims(physics, 1), materials, phase, F, state, 0, 0)[0]
    force = (P[:, physics.undeformed > 0] * stretches) @ exponents / stretches[:, 0]
    falling = np.flatnonzero(np.diff(force) < 0)
    return float(_LOGARITHMS[falling[0]]) if len(falling) else None
