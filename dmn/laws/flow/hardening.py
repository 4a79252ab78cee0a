"""Isotropic hardening: the yield stress as a function of the equivalent plastic strain p."""

import math
from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.base.schema import NonNegative, Number, Positive, Record, as_list, parse_part
from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block, split, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import any_lane, where
from dmn.laws.base import mandel_variable
from dmn.laws.state import Variable

_TABLE, _VOCE, _POWER = 0, 1, 2
NO_THRESHOLD = [_TABLE, 1, 0.0, 0.0, 0.0]
"""The parameters of a yield stress of zero."""


class HardeningTable(Record):
    """Linear between `points` of (p, yield stress). If `continued`, the last slope goes on."""

    points: Annotated[tuple[tuple[Number, Positive], ...], Field(min_length=1)]

    @model_validator(mode="before")
    @classmethod
    def _check_columns(cls, given: Any) -> Any:
        match given:
            case {"points": [[int() | float() as first, 0], *_]} if first > 0:
                raise InputError(
                    "the columns are swapped, as in Abaqus; rows are [plastic strain, yield "
                    f"stress], so begin with [0, {first}]"
                )
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.points[0][0] != 0:
            swapped = "; the columns seem swapped" * (self.points[0][0] > self.points[0][1])
            raise InputError(
                f"rows are [plastic strain, yield stress], from plastic strain 0{swapped}"
            )
        for before, after in pairwise(self.points):
            if after[0] <= before[0]:
                raise InputError(f"the plastic strains must increase, but {after[0]} does not")
        return self

    def at(self, p: Array, continued: bool) -> Array:
        (strains, stresses), last = np.transpose(self.points), self._slopes(continued)[-1]
        return np.interp(p, strains, stresses) + last * np.maximum(p - strains[-1], 0)

    def slopes(self, p: Array) -> Array:
        """The least slope between each p and the next."""
        starts, slopes = np.transpose(self.points)[0], np.array(self._slopes(False))
        least = slopes[np.searchsorted(starts, p, side="right") - 1]
        np.minimum.at(least, np.searchsorted(p, starts, side="right") - 1, slopes)
        return least

    def _slopes(self, continued: bool) -> list[float]:
        """The slope that follows each row."""
        slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(self.points)]
        return [*slopes, slopes[-1] if slopes and continued else 0.0]

    def parameters(self, continued: bool = True) -> list[float]:
        slopes = self._slopes(continued)
        pieces = [(*point, slope) for point, slope in zip(self.points, slopes, strict=True)]
        pieces = (pieces[:-1] or pieces) if continued else pieces
        return [_TABLE, len(pieces), *(number for piece in pieces for number in piece)]


class Voce(Record):
    """σy = initial + (saturated − initial) (1 − exp(−rate p)) + slope p."""

    type: Literal["voce"] = "voce"
    initial: Positive
    saturated: Positive
    rate: Positive
    slope: NonNegative = 0.0

    def slopes(self, p: Array) -> Array:
        return self.slope + (self.saturated - self.initial) * self.rate * np.exp(-self.rate * p)

    def parameters(self) -> list[float]:
        return [_VOCE, self.initial, self.saturated - self.initial, self.rate, self.slope]


class PowerLaw(Record):
    """σy = initial + coefficient · p^exponent."""

    type: Literal["power"] = "power"
    initial: Positive
    coefficient: Positive
    exponent: Annotated[Number, Field(ge=0.05, le=1)]

    def slopes(self, p: Array) -> Array:
        return self.coefficient * self.exponent * np.maximum(p, 1e-100) ** (self.exponent - 1)

    def parameters(self) -> list[float]:
        return [_POWER, self.initial, self.coefficient, self.exponent]


Hardening = HardeningTable | Voce | PowerLaw


def parse_hardening(given: Any) -> Hardening:
    """A list of rows is a table; a mapping names its `type`."""
    if isinstance(given, Hardening):
        return given
    if not isinstance(given, dict):
        return HardeningTable(points=as_list(given))
    return parse_part(given, "hardening", (Voce, PowerLaw))


def plastic_variables(dim: int) -> list[Variable]:
    return [Variable("equivalent_plastic_strain"), mandel_variable("plastic_strain", dim)]


class PlasticState(NamedTuple):
    """Views of the `plastic_variables` in a law's state."""

    equivalent: Block
    strain: Block


@inlined
def plastic_state(state: Block) -> PlasticState:
    return PlasticState(state, tail(state, 1))


@inlined
def yield_stress_at(hardening: Block, p: Real) -> tuple[Real, Real]:
    """The yield stress σy and its slope σy′."""
    if hardening[0] != _TABLE:
        return _yield_stress(hardening, p)
    return _piece_of_table(hardening, 0.0 * p, p, 0.0)


@inlined
def plastic_flow(hardening: Block, trial: Real, p: Real, modulus: float) -> tuple[Real, Real]:
    """The root Δp of trial − modulus Δp = σy(p + Δp), and σy′ there. Δp ≤ 0 means no flow."""
    if hardening[0] == _TABLE:
        yield_stress, slope = _piece_of_table(hardening, trial, p, modulus)
        return (trial - yield_stress) / (modulus + slope), slope
    return _flow_on_formula(hardening, trial, p, modulus)


@inlined
def _piece_of_table(table: Block, trial: Real, p: Real, modulus: float) -> tuple[Real, Real]:
    """Find the table's segment in which the return ends. Returns its value at p, and its slope."""
    pieces, _, initial, first_slope, later = split(tail(table, 1), 4)
    yield_stress, slope = initial + first_slope * p, first_slope + 0.0 * p
    for piece in range(int(pieces) - 1):
        start, stress, rise = later[3 * piece], later[3 * piece + 1], later[3 * piece + 2]
        reached = (p >= start) | (trial - modulus * (start - p) > stress)
        if not any_lane(reached):
            break
        yield_stress = where(reached, stress + rise * (p - start), yield_stress)
        slope = where(reached, rise, slope)
    return yield_stress, slope


@inlined
def _flow_on_formula(formula: Block, trial: Real, p: Real, modulus: float) -> tuple[Real, Real]:
    """σy is concave or convex throughout, so Newton's method passes the root once at most."""
    yield_stress, slope = _yield_stress(formula, p)
    excess = max(trial - yield_stress, 0.0)
    flow, (coefficient, exponent, _) = 0.0 * p, split(tail(formula, 2), 2)
    if formula[0] == _POWER:
        # The slope is infinite at p = 0, so start from a bound above zero.
        flow = min(0.5 * excess / modulus, math.pow(0.5 * excess / coefficient, 1.0 / exponent))
    for _ in range(60):
        yield_stress, slope = _yield_stress(formula, p + flow)
        excess = trial - modulus * flow - yield_stress
        unfinished = (excess > 1e-14 * trial) | ((excess < -1e-13 * trial) & (flow > 0.0))
        if not any_lane(unfinished):
            break
        flow += where(unfinished, excess / (modulus + slope), 0.0)
    return flow, slope


@inlined
def _yield_stress(formula: Block, p: Real) -> tuple[Real, Real]:
    kind, initial, size, shape, linear = split(formula, 4)
    if kind == _VOCE:
        unsaturated = size * math.exp(-shape * p)
        return initial + size - unsaturated + linear[0] * p, shape * unsaturated + linear[0]
    secant = size * math.pow(max(p, 1e-300), shape - 1.0)
    return initial + secant * p, shape * secant
