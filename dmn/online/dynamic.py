"""Storage and loss moduli over frequency, temperature and amplitude.

At small amplitudes about rest they are exact, by the elastic-viscoelastic correspondence principle.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from dmn.base.console import Progress, no_progress, percent
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, one_warning_of_each_kind, unknown_name
from dmn.base.physics import Array, mechanics
from dmn.base.tabular.table import write_table
from dmn.data.cases.angle import to_cell
from dmn.data.cases.case import Case, as_case
from dmn.data.curves.curve import Curve
from dmn.data.samples.engineering import direct_moduli, plane_name
from dmn.laws.base import at_temperature
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.mixture import Mixture
from dmn.laws.viscosity import complex_stiffness, has_complex_moduli, relaxation_times
from dmn.models.interface import Model
from dmn.models.loading import as_network
from dmn.models.validity.api import elastic_warning, validity_of, warn_of
from dmn.online.cycles import DynamicTest, complex_modulus, static_load
from dmn.online.prediction import predict


class _Tuning(NamedTuple):
    linear_sweep: tuple[int, int] = (10, 2)
    """The frequencies in a decade, and the decades beyond the relaxation times."""
    cyclic_sweep: tuple[int, int] = (2, 1)
    """The same, where each frequency takes a simulation."""
    small_amplitude: float = 1e-3
    """The default about a prestrain."""
    poor: float = 0.1
    """A network whose recorded error in the dynamic moduli is larger gives a warning."""


_TUNING = _Tuning()


@dataclass(frozen=True, eq=False)
class DynamicModuli:
    """A row for each test. A modulus's real part is its storage, and the imaginary its loss."""

    frequency: Array
    """In cycles per unit of the laws' time."""
    stiffness: Any
    """(rows, m, m), in Mandel notation; None with amplitudes or a prestrain."""
    plane: str | None
    """In 2D, "strain" or "stress"."""
    temperature: Any = 0.0
    """Each row's rise above the stress-free temperature."""
    amplitude: Any = 0.0
    """Each row's amplitude of the engineering strain; 0 in the limit of small amplitudes."""
    tested: dict[str, Array] | None = None
    """The `moduli`, if they are not all those of `stiffness`."""

    @property
    def moduli(self) -> dict[str, Array]:
        """Young's and the shear moduli, by name."""
        return self.tested or direct_moduli(self.stiffness)

    @property
    def tan_delta(self) -> dict[str, Array]:
        return {name: values.imag / values.real for name, values in self.moduli.items()}

    @property
    def loss_per_cycle(self) -> dict[str, Array]:
        """The energy that a cycle dissipates in a unit of the undeformed volume."""
        return {name: np.pi * self.amplitude**2 * E.imag for name, E in self.moduli.items()}

    def save(self, path: PathLike) -> None:
        columns, zeros = {"frequency": self.frequency}, 0 * self.frequency
        for name, values in self.moduli.items():
            columns |= {f"{name}_storage": values.real, f"{name}_loss": values.imag}
        columns |= {"temperature": zeros + self.temperature, "amplitude": zeros + self.amplitude}
        columns |= {f"{name}_tan_delta": values for name, values in self.tan_delta.items()}
        if np.any(self.amplitude):
            columns |= {f"{name}_loss_per_cycle": W for name, W in self.loss_per_cycle.items()}
        write_table(path, columns)


class Sweep(NamedTuple):
    """The arguments of `dynamic_moduli` that choose the tests."""

    frequencies: Any = None
    temperatures: Any = None
    amplitudes: Any = None
    prestrain: bool = False
    moduli: Sequence[str] | None = None


def dynamic_moduli(
    network: Model | PathLike,
    case: Case | PathLike,
    frequencies: Any = None,
    *,
    temperatures: Any = None,
    amplitudes: Any = None,
    prestrain: bool = False,
    moduli: Sequence[str] | None = None,
    progress: Progress = no_progress,
) -> DynamicModuli:
    """The complex moduli at each frequency, temperature and amplitude.

    By default the frequencies reach beyond the laws' relaxation times, the temperature is that at
    the end of the case's load, and the amplitude is small; laws that ignore time then have their
    initial tangent. With `amplitudes`, or with the case's load as the `prestrain`, sines are
    simulated for each of the `moduli`, which by default are E1 and G12.
    """
    network, case = as_network(network), as_case(case)
    mixture = case.mixture_in(network)

    def linear(phases: Array) -> Array:
        warn_of(_linear_warning(network, mixture, phases))
        return network.at(mixture.physics).complex_stiffness(phases)

    tests = Sweep(frequencies, temperatures, amplitudes, prestrain, moduli)
    return swept(case, mixture, tests, linear, lambda load: predict(network, load), progress)


def swept(
    case: Case,
    mixture: Mixture,
    sweep: Sweep,
    linear: Callable[[Array], Array],
    solve: Callable[[Case], Curve],
    progress: Progress = no_progress,
) -> DynamicModuli:
    """From two solvers: of the stiffness (n, m, m) for complex phases, and of a case's curve."""
    dim, cyclic = mixture.dim, sweep.prestrain or sweep.amplitudes is not None
    names, case = _checked_names(sweep.moduli, dim), case.for_any_load(dim)
    with blaming(case.source):
        _check_case(case, mixture, sweep.prestrain, cyclic)
    frequencies, temperatures, amplitudes = _values(case, mixture, sweep, cyclic)
    temperature, amplitude, frequency = np.transpose(
        [*product(temperatures, amplitudes, frequencies)]
    )
    plane = plane_name(dim, mixture.plane_stress)
    if cyclic:
        rows = [*zip(frequency.tolist(), temperature.tolist(), amplitude.tolist(), strict=True)]
        tests = [DynamicTest(name, *row) for name in names or ("E1", "G12") for row in rows]
        tested = _cycled(solve, case, mixture, sweep.prestrain, tests, progress)
        return DynamicModuli(frequency, None, plane, temperature, amplitude, tested)
    phases = np.concatenate([_phases(mixture, frequencies, rise) for rise in temperatures.tolist()])
    Q = to_cell(case.axes(dim), mechanics(dim))
    stiffness = Q.T @ linear(phases) @ Q
    every = direct_moduli(stiffness)
    chosen = {name: every[name] for name in names}
    return DynamicModuli(frequency, stiffness, plane, temperature, amplitude, chosen or None)


def largest_errors(found: DynamicModuli, reference: DynamicModuli) -> dict[str, float]:
    """The relative errors in the storage modulus and in tan δ, over all rows and moduli."""
    ours, theirs = (np.array([*result.moduli.values()]) for result in (found, reference))
    losing = theirs.imag > 0
    ratios = {
        "storage": ours.real / theirs.real,
        "tan_delta": (ours.imag / ours.real)[losing] / (theirs.imag / theirs.real)[losing],
    }
    return {name: float(np.abs(ratio - 1).max(initial=0)) for name, ratio in ratios.items()}


def _checked_names(given: Sequence[str] | None, dim: int) -> list[str]:
    known = list(direct_moduli(np.eye(mechanics(dim).size)))
    names = [name.upper() for name in ([given] if isinstance(given, str) else given or ())]
    for name in set(names) - set(known):
        raise unknown_name("modulus", name, known)
    return list(dict.fromkeys(names))


def _check_case(case: Case, mixture: Mixture, prestrain: bool, cyclic: bool) -> None:
    if prestrain and not case.segments:
        raise InputError("the prestrain is the case's load; add one, such as steps = 10, F11 = 1.2")
    for label, law in mixture.laws.items():
        if law.time_dependent and not (cyclic or has_complex_moduli(law)):
            raise InputError(
                f"phase '{label}' depends on time, but only a Prony series has complex moduli; "
                "give an amplitude and frequencies, to simulate cycles"
            )
    if not (cyclic or mixture.time_dependent):
        raise InputError(
            "no phase is viscous, so nothing is lost at small amplitudes; give one a prony "
            "series, or give an amplitude"
        )


def _values(case: Case, mixture: Mixture, sweep: Sweep, cyclic: bool) -> tuple[Array, ...]:
    """The frequencies, temperatures and amplitudes."""
    named = [0.0, *(ramp.temperature for ramp in case.segments if ramp.temperature is not None)]
    temperatures = _numbers(sweep.temperatures, named[-1], -1e100, "temperatures, each finite")
    with blaming(case.source):
        mixture.check_temperature(temperatures)
    small, largest = _TUNING.small_amplitude * cyclic, 1.0 if case.finite else 0.5
    amplitudes = _numbers(sweep.amplitudes, small, 0, "amplitudes, each positive and finite")
    if amplitudes.max() >= largest:
        raise InputError(f"an amplitude is a strain below {largest:g}; 1 % is 0.01")
    times, usual = relaxation_times(mixture.laws, float(np.median(temperatures))), np.ones(1)
    if len(times):
        count, beyond = _TUNING.cyclic_sweep if cyclic else _TUNING.linear_sweep
        decades = -np.log10(2 * np.pi * times)
        low, high = np.floor(decades.min()) - beyond, np.ceil(decades.max()) + beyond
        usual = np.logspace(low, high, int(high - low) * count + 1)
    elif mixture.time_dependent and sweep.frequencies is None:
        raise InputError("no law has relaxation times, so give the frequencies")
    frequencies = _numbers(sweep.frequencies, usual, 0, "frequencies, each positive and finite")
    return frequencies, temperatures, amplitudes


def _numbers(given: Any, default: Any, above: float, what: str) -> Array:
    values = np.array(default if given is None else given, float, ndmin=1)
    usable = values.ndim == 1 and len(values) and np.all((values > above) & (values < 1e100))
    if given is not None and not usable:
        raise InputError(f"give one or more {what}")
    return values


def _phases(mixture: Mixture, frequencies: Array, rise: float) -> Array:
    """Each phase's complex stiffness (frequencies, phases, m, m)."""
    plane, elastic = (mixture.dim, mixture.plane_stress), mixture
    if rise and mixture.tabulated:
        laws = {label: at_temperature(law, rise) for label, law in mixture.laws.items()}
        elastic = Mixture(laws, *plane, mixture.finite)
    phases = np.tile(elastic.stiffness.astype(complex), (len(frequencies), 1, 1, 1))
    for index, law in enumerate(mixture.laws.values()):
        if law.time_dependent:
            phases[:, index] = complex_stiffness(law, 2 * np.pi * frequencies, rise, *plane)
    return phases


def _cycled(
    solve: Callable[[Case], Curve],
    case: Case,
    mixture: Mixture,
    prestrain: bool,
    tests: list[DynamicTest],
    progress: Progress,
) -> dict[str, Array]:
    def response(load: Case) -> Array:
        curve = solve(load)
        return np.array([curve.strain, curve.stress])

    found, physics, unlimited = dict[str, list[complex]](), mixture.physics, case.without_failure()
    with one_warning_of_each_kind():
        for done, test in enumerate(tests, 1):
            static = unlimited.with_load(static_load(case, prestrain, test.temperature))
            value = complex_modulus(response, static, physics, test)
            found.setdefault(test.modulus, []).append(value)
            progress(done, len(tests))
    return {name: np.array(values) for name, values in found.items()}


def _linear_warning(network: Model, mixture: Mixture, phases: Array) -> str | None:
    reduction = network.provenance.reduction
    if reduction and reduction.dynamic_errors and not validity_of(network, mixture).warning:
        if (worst := max(reduction.dynamic_errors.values())) > _TUNING.poor:
            return f"the network's dynamic moduli were up to {percent(worst)} off; see `dmn info`"
        return None
    viscous = np.flatnonzero([law.time_dependent for law in mixture.laws.values()])
    least = np.linalg.eigvalsh(phases[:, viscous].real)[..., 0].sum(axis=1)
    for end in phases[[least.argmin(), least.argmax()]].real:
        stored = {network.phases[index]: Elastic(stiffness=end[index]) for index in viscous}
        elastic = Mixture(mixture.laws | stored, mixture.dim, mixture.plane_stress, mixture.finite)
        if warning := elastic_warning(network, elastic):
            return f"at an end of these frequencies, {warning}"
    return None
