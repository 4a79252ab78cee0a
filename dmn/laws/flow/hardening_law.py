"""The base class of laws with a yield stress: their `hardening`, and its range of validity."""

import warnings
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from dmn.base.errors import InputError, blaming
from dmn.base.physics import Array
from dmn.laws.base import IsotropicLaw
from dmn.laws.flow.hardening import Hardening, HardeningTable, parse_hardening
from dmn.laws.tables import TemperatureTable, is_table

EXTRAPOLATION_CURE = (
    'add rows, or give the phase extrapolation = "constant" to hold the last value, as Abaqus '
    'does, or "linear" to keep the slope'
)
_PLASTIC_STRAINS = np.append(0, np.geomspace(1e-5, 10, 241))


def _lower_case(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


class HardeningLaw(IsotropicLaw):
    """Beyond its last row, a table of `hardening` is "constant" or "linear", by `extrapolation`.

    Without that key it is linear, with a warning if a solution goes so far.
    """

    hencky = True

    hardening: Hardening
    extrapolation: Literal["constant", "linear"] | None = None

    def __init__(self, /, **values: Any) -> None:
        keys = {key.lower(): key for key in values}
        if is_table(curves := values.get(keys.get("hardening", ""), {})):
            with blaming("hardening"):
                beyond = _lower_case(values.get(keys.get("extrapolation", "")))
                values[keys["hardening"]] = _on_one_grid(curves, beyond)
        super().__init__(**values)

    _parse_hardening = field_validator("hardening", mode="plain")(parse_hardening)
    _in_any_case = field_validator("extrapolation", mode="before")(_lower_case)

    @model_validator(mode="after")
    def _check_softening(self) -> Self:
        steepest = -self.hardening.slopes(_PLASTIC_STRAINS).min()
        if steepest > self.back_stress_terms[:, 0].sum():
            raise InputError(
                f"the yield stress falls, with a slope of -{steepest:.3g}; softening has no unique "
                "solution, unless `kinematic` hardening makes up for it"
            )
        if isinstance(self.hardening, HardeningTable) and self.extrapolation != "constant":
            last = self.hardening.points[-2:]
            if last[-1][1] < last[0][1]:
                raise InputError(
                    "the last row of the hardening falls, so its slope cannot be kept; give the "
                    'phase extrapolation = "constant"'
                )
        return self

    @property
    def back_stress_terms(self) -> Array:
        """The constants of kinematic hardening, with a row [C, γ] for each back stress."""
        raise NotImplementedError

    @property
    def peak(self) -> float:
        """The plastic strain from which the stress of a monotonic test falls, or infinity."""
        (C, gamma), p = self.back_stress_terms.T, _PLASTIC_STRAINS
        slopes = self.hardening.slopes(p) + np.exp(-np.outer(p, gamma)) @ C
        return float(p[slopes < -1e-6 * self.E].min(initial=np.inf))

    def extrapolated_share(self, p: Array) -> Array:
        """The share of the yield stress at p that comes from extrapolating a table by default."""
        if self.extrapolation or not isinstance(self.hardening, HardeningTable):
            return np.zeros_like(p)
        return 1 - self.hardening.at(p, False) / self.hardening.at(p, True)

    def hardening_parameters(self) -> list[float]:
        if isinstance(self.hardening, HardeningTable):
            return self.hardening.parameters(self.extrapolation != "constant")
        return self.hardening.parameters()


def _on_one_grid(table: Mapping[str, Any], extrapolation: str | None) -> Mapping[str, Any]:
    """Curves over temperature, each with a row at every plastic strain that any of them has.

    Interpolating row by row then mixes the yield stresses at equal plastic strains.
    """
    key = next(name for name in table if name.lower() == "values")
    if not isinstance(table[key], list | tuple):
        return table
    curves = [HardeningTable(points=rows) for rows in table[key]]
    grid = np.unique([p for curve in curves for p, _ in curve.points])
    if all(len(curve.points) == len(grid) for curve in curves):
        return table
    stresses = [curve.at(grid, extrapolation != "constant") for curve in curves]
    result = {**table, key: [np.column_stack([grid, column]).tolist() for column in stresses]}
    temperatures = TemperatureTable(**result).temperature
    for temperature, curve, values in zip(temperatures, curves, stresses, strict=True):
        if extrapolation is None and values[-1] > 1.01 * curve.points[-1][1]:
            warnings.warn(
                f"the hardening at a temperature of {temperature:g} ends at a plastic strain of "
                f"{curve.points[-1][0]:g}, so its last slope was kept up to {grid[-1]:g}, where "
                f"the others end; {EXTRAPOLATION_CURE}",
                stacklevel=3,
            )
    return result
