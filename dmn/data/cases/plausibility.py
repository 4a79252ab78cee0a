"""Warnings about constants that are allowed, but are more likely a mistake in units."""

from collections.abc import Iterator, Mapping, Sequence
from math import isclose
from typing import NamedTuple

from dmn.data.cases.load import Segment
from dmn.laws.base import Law, failure_of, tables_of
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.flow.hardening import HardeningTable
from dmn.laws.flow.j2 import J2
from dmn.laws.flow.plastic import Plastic
from dmn.laws.tables import STRESS_FREE

_CURE = "check that all moduli and stresses are in the same units"


class _Limits(NamedTuple):
    yield_strain: tuple[float, float] = 3e-5, 0.2
    """This spans the purest metals and the toughest polymers, with a margin."""
    contrast: float = 1e6
    """The ratio of two phases' moduli is 1e4 for carbon black in rubber."""
    anisotropy: float = 1e3
    """A larger ratio between one phase's moduli suggests mixed units."""
    expansion: float = 1e-2
    """A larger thermal expansion per degree is probably given in 1e-6/K."""
    small_strain: float = 0.5
    """A larger strain is probably given in percent."""
    failure_strain: float = 1.5
    """Likewise for a phase's mean plastic strain at failure."""


_LIMITS = _Limits()


def unit_warnings(laws: Mapping[str, Law], segments: Sequence[Segment]) -> Iterator[str]:
    moduli = {label: _moduli(law) for label, law in laws.items()}
    for label, law in laws.items():
        if isinstance(law, J2 | Plastic):
            curve = law.hardening
            stress = curve.points[0][1] if isinstance(curve, HardeningTable) else curve.initial
            if not _LIMITS.yield_strain[0] <= stress / law.E <= _LIMITS.yield_strain[1]:
                yield f"phase '{label}' yields at a strain of {stress / law.E:.2g}; {_CURE}"
        if moduli[label] and max(moduli[label]) > _LIMITS.anisotropy * min(moduli[label]):
            ends = f"{min(moduli[label]):g} to {max(moduli[label]):g}"
            yield f"phase '{label}' has moduli from {ends}; {_CURE}"
        if isinstance(law, Elastic) and _looks_like_voigt(law.stiffness):
            yield (
                f"the stiffness of phase '{label}' is read as Mandel's, but its shear entries are "
                "Voigt's for a material that is isotropic in a plane; give it as voigt_stiffness"
            )
        if (alpha := max(map(abs, law.alpha))) > _LIMITS.expansion:
            yield f"phase '{label}' expands by {alpha:g} a degree; check alpha's units: not 1e-6/K"
        yield from _failure_warnings(label, law, moduli[label])
    if segments and all(segment.temperature is None for segment in segments):
        yield from _unheated(laws)
    largest = {label: max(values) for label, values in moduli.items() if values}
    if not largest:
        return
    soft, stiff = (pick(largest, key=largest.__getitem__) for pick in (min, max))
    if (ratio := largest[stiff] / largest[soft]) > _LIMITS.contrast:
        yield f"phase '{stiff}' is {ratio:.2g} times as stiff as phase '{soft}'; {_CURE}"
    named = (pair for ramp in segments for pair in (ramp.targets | ramp.increments).items())
    for name, value in dict.fromkeys(named):
        if name[0] == "e" and abs(value) > _LIMITS.small_strain:
            yield f"{name} = {value:g} is no small strain; check its units: 1 % is 0.01"
        if name[0] == "s" and len(largest) == len(laws) and abs(value) > largest[stiff]:
            yield f"{name} = {value:g} is above every modulus; {_CURE}"


def _failure_warnings(label: str, law: Law, moduli: list[float]) -> Iterator[str]:
    if (failure := failure_of(law)) is None:
        return
    if (strain := failure.equivalent_plastic_strain or 0) > _LIMITS.failure_strain:
        yield f"phase '{label}' fails at a plastic strain of {strain:g}; 1 % is 0.01"
    for stress in filter(None, (failure.tension, failure.compression)):
        low, high = _LIMITS.yield_strain
        if moduli and not (law.finite or low <= stress / max(moduli) <= high):
            yield f"phase '{label}' fails at a strain of {stress / max(moduli):.2g}; {_CURE}"


def _unheated(laws: Mapping[str, Law]) -> Iterator[str]:
    for label, law in laws.items():
        tables = tables_of(law)
        if tables and not tables.stress_free and not isclose(factor := tables.shift_at(0), 1):
            yield (
                f"the load is at a temperature of 0, where the shift of phase '{label}' makes its "
                f"times {factor:.3g} times as long; give the load a temperature, or the phase a "
                f"{STRESS_FREE}"
            )


def _looks_like_voigt(C: Sequence[Sequence[float]] | None) -> bool:
    if C is None:
        return False
    planes = [(1, 2, 3), (0, 2, 4), (0, 1, 5)] if len(C) == 6 else [(0, 1, 2)]
    return any(
        isclose(C[i][i], C[j][j], rel_tol=0.01)
        and isclose(2 * C[k][k], C[i][i] - C[i][j], rel_tol=0.01)
        for i, j, k in planes
    )


def _moduli(law: Law) -> list[float]:
    """The moduli that a law has under the usual names."""
    names = "E", "E1", "E2", "E3", "G12", "G13", "G23", "E_axial", "E_transverse", "G_axial"
    given = (getattr(law, name, None) for name in names)
    return [value for value in given if isinstance(value, float) and value > 0]
