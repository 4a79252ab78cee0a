"""Warnings for laws that are valid, but unlikely to be meant as they are given."""

from collections.abc import Iterator

from dmn.laws.base import over_temperature
from dmn.laws.mixture import Mixture
from dmn.laws.tables import ALPHA_REFERENCE, STRESS_FREE

_ROOM = (0, 30), (273, 303)
"""In degrees Celsius and in kelvin. Handbooks count their coefficients of expansion from there."""
_STIFFER = 3


def temperature_warnings(mixture: Mixture) -> Iterator[str]:
    starts = {label: own.stress_free for label, own in mixture.tabulated.items()}
    if len(set(starts.values())) > 1:
        each = ", ".join(f"{own:g} in phase '{label}'" for label, own in starts.items())
        yield (
            f"a cell has one temperature, but {STRESS_FREE} is {each}, so the tables are read at "
            "different temperatures; give every phase with tables the same one"
        )
    for label, tables in mixture.tabulated.items():
        varies = len({own.alpha for own in over_temperature(mixture.laws[label])}) > 1
        at_room = any(low <= tables.stress_free <= high for low, high in _ROOM)
        if varies and tables.alpha_reference is None and not at_room:
            yield (
                f"the table of alpha in phase '{label}' is taken as mean coefficients from the "
                f"stress-free temperature, {tables.stress_free:g}, but handbooks count them from "
                f"room temperature; say which it is by {ALPHA_REFERENCE}, as by Abaqus's ZERO"
            )


def order_warnings(mixture: Mixture, fibres: str | None) -> Iterator[str]:
    """`fibres` is the label of their phase, if that is known."""
    if fibres not in mixture.laws or len(mixture.laws) != 2 or not mixture.solid.all():
        return
    largest = dict(zip(mixture.laws, mixture.stiffness.max(axis=(1, 2)), strict=True))
    own, ((matrix, other),) = largest.pop(fibres), largest.items()
    shear = dict(zip(mixture.laws, mixture.moduli, strict=True))
    if other > own and (ratio := shear[matrix] / shear[fibres]) > _STIFFER:
        yield (
            f"phase '{fibres}' is the fibres, but phase '{matrix}', the matrix, is {ratio:.2g} "
            "times as stiff; check that the two laws are not the wrong way round"
        )
