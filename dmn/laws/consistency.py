"""Warnings for laws that are valid, but unlikely to be meant as they are given."""

from collections.abc import Iterator

from dmn.laws.base import over_temperature
from dmn.laws.mixture import Mixture
from dmn.laws.tables import ALPHA_REFERENCE, STRESS_FREE

_ROOM_TEMPERATURES = (0, 30), (273, 303)
"""These ranges are in °C and in kelvin. Handbooks measure thermal expansion from there."""
_SUSPECT_RATIO = 3


def temperature_warnings(mixture: Mixture) -> Iterator[str]:
    starts = {label: tables.stress_free for label, tables in mixture.tabulated.items()}
    if len(set(starts.values())) > 1:
        listed = ", ".join(f"{start:g} in phase '{label}'" for label, start in starts.items())
        yield (
            f"a cell has one temperature, but {STRESS_FREE} is {listed}, so the tables are read at "
            "different temperatures; give every phase with tables the same one"
        )
    for label, tables in mixture.tabulated.items():
        varies = len({law.alpha for law in over_temperature(mixture.laws[label])}) > 1
        at_room = any(low <= tables.stress_free <= high for low, high in _ROOM_TEMPERATURES)
        if varies and tables.alpha_reference is None and not at_room:
            yield (
                f"the table of alpha in phase '{label}' is taken as mean coefficients from the "
                f"stress-free temperature, {tables.stress_free:g}, but handbooks count them from "
                f"room temperature; say which it is by {ALPHA_REFERENCE}, as by Abaqus's ZERO"
            )


def order_warnings(mixture: Mixture, fibres: str | None) -> Iterator[str]:
    """Warn if the laws of fibres and matrix seem swapped. `fibres` is a phase label, if known."""
    two_solids = len(mixture.laws) == 2 and mixture.solid.all() and mixture.mechanical
    if fibres not in mixture.laws or not two_solids:
        return
    largest = dict(zip(mixture.laws, mixture.stiffness.max(axis=(1, 2)), strict=True))
    in_fibres, ((matrix, in_matrix),) = largest.pop(fibres), largest.items()
    shear = dict(zip(mixture.laws, mixture.moduli, strict=True))
    if in_matrix > in_fibres and (ratio := shear[matrix] / shear[fibres]) > _SUSPECT_RATIO:
        yield (
            f"phase '{fibres}' is the fibres, but phase '{matrix}', the matrix, is {ratio:.2g} "
            "times as stiff; check that the two laws are not the wrong way round"
        )
