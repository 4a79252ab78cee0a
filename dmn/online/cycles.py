"""A dynamic test in time: sines about a static state, until the cycles repeat."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.data.cases.case import Case
from dmn.data.cases.load import DEFAULT_TOLERANCE, Segment
from dmn.data.cases.load_blocks import Sine
from dmn.laws.viscosity import has_complex_moduli, relaxation_times


class _Tuning(NamedTuple):
    ramps: int = 48
    """A cycle has so many straight ramps, of two steps each."""
    cycles: tuple[int, ...] = (3, 12)
    """The test is run again with more cycles if its last two differ."""
    settled: float = 5e-3
    """The last two cycles' moduli may differ by this share."""
    rest: float = 1e4
    """The static state is held for so many of the longest relaxation time; creep is slower."""


_TUNING = _Tuning()


class DynamicTest(NamedTuple):
    modulus: str
    """Such as E1, for tension, or G12, for shear."""
    frequency: float
    temperature: float
    amplitude: float
    """Of the engineering strain."""


def static_load(case: Case, prestrain: bool, temperature: float) -> list[Segment]:
    """The case's load if it is the `prestrain`, the change of temperature, and a long rest."""
    rest = _TUNING.rest * relaxation_times(case.laws, temperature).max(initial=0)
    segments = [*case.segments] * prestrain
    segments.append(Segment(steps=4, time=0, temperature=temperature, tolerance=0))
    return segments + ([Segment(steps=12, time=rest, first_step=1e-9 * rest)] if rest else [])


def complex_modulus(
    solve: Callable[[Case], Array], case: Case, physics: Physics, test: DynamicTest
) -> complex:
    """The first harmonic of the stress over that of the strain, after the case's load.

    `solve` gives the strain and the stress (2, steps, m). At finite strain both are nominal.
    """
    pair = test.modulus[1] * 2 if test.modulus[0] == "E" else test.modulus[1:]
    index = physics.components.index(pair)
    # A tensor's shear is half of the engineering one.
    share = 0.5 if test.modulus[0] == "G" and not physics.finite else 1.0
    wave = {physics.strain_names[index]: share * test.amplitude}
    # A Prony series is exact on a straight ramp, but other viscous laws need shorter steps.
    exact = all(has_complex_moduli(law) for law in case.laws.values() if law.time_dependent)
    tolerance = 0 if exact else DEFAULT_TOLERANCE
    start = Segment(
        time=0, tolerance=tolerance, **{f"d{name}": 0 for name in _held(physics, index)}
    )
    for cycles in _TUNING.cycles:
        sine = Sine(sine=wave, frequency=test.frequency, cycles=cycles, steps=_TUNING.ramps)
        ramps = [ramp.model_copy(update={"steps": 2}) for ramp in sine.segments()]
        response = solve(case.with_load([*case.segments, start, *ramps]))[..., index]
        length = 2 * _TUNING.ramps
        last, before = (
            share * _ratio(part[:, -length - 1 :]) for part in (response, response[:, :-length])
        )
        if abs(last - before) <= _TUNING.settled * abs(last):
            return last
    warnings.warn(
        f"the cycles do not repeat, even after {cycles}; the moduli are those of the last one",
        stacklevel=2,
    )
    return last


def _held(physics: Physics, loaded: int) -> list[str]:
    """The other stresses keep their values. At finite strain the shears do, and in simple shear all
    of F."""
    normal = physics.identity > 0
    strained = physics.finite & ~(normal & normal[loaded])
    strained[loaded] = True
    return np.where(strained, physics.strain_names, physics.stress_names).tolist()


def _ratio(cycle: Array) -> complex:
    """In the middle of a straight ramp, a viscous stress does not lag behind the sine's."""
    progress = np.linspace(0, 1, cycle.shape[1])
    # What is left of the start's transient is nearly a straight line.
    periodic = cycle - np.outer(cycle[:, -1] - cycle[:, 0], progress)
    strain, stress = periodic[:, 1::2] @ np.exp(-2j * np.pi * progress[1::2])
    return complex(stress / strain)
