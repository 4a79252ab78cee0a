"""The composite's strengths: strain is applied from rest until a phase's failure index is 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmn.base.console import Progress, no_progress
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, SolveError, blaming, one_warning_of_each_kind
from dmn.base.notebook import Plottable
from dmn.base.physics import Array, mechanics
from dmn.data.cases.case import Case, as_case
from dmn.data.cases.specimens import strain_driven
from dmn.data.curves.curve import Curve
from dmn.laws.failure import FAILURE_INDEX
from dmn.models.interface import Model, in_load_axes
from dmn.models.loading import as_network
from dmn.models.validity.api import warn_of
from dmn.online.prediction import predict, predict_as_far_as_possible
from dmn.online.yielding import checked_components

_STEPS = 40
_SEARCHED_STRAINS = 0.003, 0.03, 0.3, 2.3
"""The last one serves only at finite strain, where these are logarithmic."""


class Break(NamedTuple):
    """Stress and strain are nominal, and are plain tensor components."""

    stress: float
    """The largest in size, up to the failure."""
    strain: float
    phase: str


class Envelope(NamedTuple):
    components: tuple[str, ...]
    stress: Array
    """(rays, 2) at failure; NaN on a ray that does not fail."""
    phases: list[str | None]


@dataclass(frozen=True, eq=False)
class Strength(Plottable):
    """A test in which nothing fails has None."""

    axes: dict[str, Break | None]
    """By test: "tension_1", "compression_1", "shear_12" and so on."""
    angles: Array
    tension: list[Break | None]
    """Along axis 1, turned by each of the `angles`."""
    compression: list[Break | None]
    envelopes: list[Envelope]


def strength(
    network: Model | PathLike,
    case: Case | PathLike,
    *,
    angles: Sequence[float] = tuple(range(0, 181, 15)),
    envelopes: Sequence[Sequence[str]] = (("s11", "s22"), ("s11", "s12")),
    rays: int = 36,
    rate: float | None = None,
    temperature: float = 0.0,
    progress: Progress = no_progress,
) -> Strength:
    """Strengths and strains at failure along the axes and over the angle, and failure envelopes.

    All are in the case's axes, and the `angles` turn about its axis of rotation. Laws that depend
    on time need the strain `rate`. `temperature` is the rise above the stress-free one. The case's
    load serves only to choose small or finite strain. It warns as `predict` does.
    """
    network, case = as_network(network), as_case(case)
    tests = _Tests(network, case.for_any_load(network.dim), rate, temperature)
    pairs = [checked_components(pair, network.dim) for pair in envelopes]
    if not (np.isfinite(angles).all() and 4 <= rays <= 3600):
        raise InputError("the angles must be finite, and an envelope takes from 4 to 3,600 rays")
    components = mechanics(network.dim).components
    loads = {
        f"{kind}_{name[0]}": (name, sign)
        for name in components[: network.dim]
        for kind, sign in (("tension", 1.0), ("compression", -1.0))
    } | {f"shear_{name}": (name, 1.0) for name in sorted(components[network.dim :])}
    total = len(loads) + 2 * len(angles) + rays * len(pairs)
    tests.report = lambda done: progress(done, total)
    with one_warning_of_each_kind():
        axes = {test: tests.uniaxial(*load) for test, load in loads.items()}
        tension, compression = ([tests.uniaxial("11", sign, x) for x in angles] for sign in (1, -1))
        found = [tests.envelope(pair, rays, axes) for pair in pairs]
    return Strength(axes, np.array(angles, float), tension, compression, found)


class _Tests:
    def __init__(self, network: Model, case: Case, rate: float | None, temperature: float) -> None:
        self._network, self._case, self._mixture = network, case, case.mixture_in(network)
        self._rate, self._temperature, self._done = rate, temperature, 0
        self.report = lambda done: None
        failures = self._mixture.failures.values()
        with blaming(case.source):
            if not failures:
                raise InputError(
                    "no phase has limits; give one, such as failure = { tension = 80 }"
                )
            if not rate and (self._mixture.time_dependent or any(x.rate for x in failures)):
                raise InputError("a law or a limit depends on time, so give the strain rate")
            if not (0 < (1 if rate is None else rate) < np.inf and np.isfinite(temperature)):
                raise InputError("the rate must be positive, and the temperature finite")
            self._mixture.check_temperature(temperature)

    def uniaxial(self, component: str, sign: float, angle: float = 0.0) -> Break | None:
        if (found := self._to_failure({component: sign}, angle)) is None:
            return None
        (curve, zero), k = found, self._mixture.physics.components.index(component)
        peak, strain = np.abs(curve.stress[:, k]).argmax(), curve.strain[:, k]
        return Break(
            float(curve.stress[peak, k]), float(strain[-1] - strain[zero]), str(curve.failed_phase)
        )

    def envelope(
        self, names: tuple[str, ...], rays: int, axes: Mapping[str, Break | None]
    ) -> Envelope:
        """Each ray has the strains that a ray of stress would have in the elastic composite."""
        small, physics = mechanics(self._network.dim), self._mixture.physics
        pair, turn = [name[1:] for name in names], np.arange(rays) * 2 * np.pi / rays
        directions = np.column_stack([np.cos(turn), np.sin(turn)]).round(15)
        # The rays are spread in proportion to the strengths, so that they cover a narrow envelope.
        known = [abs(found.stress) for found in axes.values() if found]
        for column, name in zip(directions.T, pair, strict=True):
            tests = (
                f"{kind}_{name[0]}" if name[0] == name[1] else f"shear_{name}"
                for kind in ("tension", "compression")
            )
            sizes = [
                abs(found.stress) if (found := axes[x]) else max(known, default=1) for x in tests
            ]
            column *= np.where(column > 0, *sizes)
        model = in_load_axes(self._network, self._case.load_angle)
        k = [*map(small.components.index, pair)]
        compliance = np.linalg.inv(model.localize(self._mixture.stiffness)[0])[np.ix_(k, k)]
        # A shear of F is twice that of the strain.
        to_strain = small.scale[k] ** (1 if physics.finite else -1)
        strains = (directions * small.scale[k]) @ compliance * to_strain
        stress, phases = np.full((rays, 2), np.nan), list[str | None]()
        for row, strain in zip(stress, strains / np.abs(strains).max(axis=1)[:, None], strict=True):
            ray = self._to_failure(dict(zip(pair, strain.tolist(), strict=True)), 0.0)
            phases.append(ray[0].failed_phase if ray else None)
            if ray:
                row[:] = ray[0].stress[-1, [*map(physics.components.index, pair)]]
        return Envelope(tuple(physics.stress_names[0][0] + name for name in pair), stress, phases)

    def _to_failure(self, direction: Mapping[str, float], angle: float) -> tuple[Curve, int] | None:
        """The curve, and the row at which its test starts."""
        self._done += 1
        self.report(self._done)
        for reach in _SEARCHED_STRAINS[: 3 + self._mixture.finite]:
            case, zero = self._load(direction, angle, reach)
            curve, unconverged = predict_as_far_as_possible(self._network, case)
            indices = curve[FAILURE_INDEX]
            if indices[: zero + 1].max(initial=0) >= 1:
                raise InputError("the composite fails from the change of temperature alone")
            if indices.max(initial=0) >= 1 or unconverged:
                reach *= (np.searchsorted(indices, 1.0) - zero + 1) / _STEPS
                break
        else:
            return None
        # Finer steps may put the failure a little later.
        for margin in (1.0, 2.0):
            try:
                curve = predict(self._network, self._load(direction, angle, margin * reach)[0])
            except SolveError:
                warn_of(
                    "a test ends without equilibrium before any phase fails, and has no strength"
                )
                break
            if curve.failed_phase is not None:
                return curve, zero
        return None

    def _load(self, direction: Mapping[str, float], angle: float, reach: float) -> tuple[Case, int]:
        """At finite strain the stretches grow in equal ratios, so each step is a segment."""
        finite, case = self._mixture.finite, self._case
        growth = reach * (np.arange(1, _STEPS + 1) / _STEPS if finite else np.ones(1))
        strains = {
            name: np.expm1(size * growth) if finite and name[0] == name[1] else size * growth
            for name, size in direction.items()
        }
        time = growth / self._rate if self._rate else None
        heat = np.full(len(growth), self._temperature) if self._temperature else None
        segments, zero = strain_driven(
            self._mixture.physics, strains, time, heat, _STEPS // len(growth)
        )
        rotation = case.load_angle.model_dump(exclude_unset=True)
        rotation["angle"] = case.load_angle.angle + angle
        return Case(case.laws, segments, source=case.source, **rotation), zero
