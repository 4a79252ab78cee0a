"""Rate dependence: the overstress that plastic flow needs beyond the yield stress."""

import math
from typing import Annotated, Literal

from pydantic import Field

from dmn.base.schema import Number, Positive, Record
from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block, split
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import where

Exponent = Annotated[Number, Field(ge=1, le=100)]
_NONE, _NORTON, _PERZYNA, _TIME_HARDENING = 0, 1, 2, 3
NO_RATE = [_NONE, 1.0, 1.0]


class Norton(Record):
    """ṗ = coefficient · (σ − σy)^exponent."""

    type: Literal["norton"] = "norton"
    coefficient: Positive
    exponent: Exponent

    def parameters(self) -> list[float]:
        return [_NORTON, math.log(self.coefficient), 1 / self.exponent]


class Perzyna(Record):
    """ṗ = coefficient · (σ/σy − 1)^exponent, which is also Cowper and Symonds's law."""

    type: Literal["perzyna"] = "perzyna"
    coefficient: Positive
    exponent: Exponent

    def parameters(self) -> list[float]:
        return [_PERZYNA, math.log(self.coefficient), 1 / self.exponent]


def with_time_hardening(norton: list[float], time_exponent: float) -> list[float]:
    """The parameters of Norton's rate times t^time_exponent."""
    return [_TIME_HARDENING, *norton[1:], 1 + time_exponent]


@inlined
def hardens_with_time(rate: Block) -> bool:
    return bool(rate[0] == _TIME_HARDENING)


@inlined
def weighted_duration(rate: Block, time: Real, dt: float) -> Real:
    """The integral of t^time_exponent over a step from `time`: exact at constant stress."""
    power, end = rate[3], max(time + dt, 1e-300)
    share = dt / end
    # The series avoids the difference of two nearly equal powers.
    series = power * share * (1.0 + 0.5 * (1.0 - power) * share)
    gained = where(share < 1e-5, series, 1.0 - math.pow(max(time / end, 1e-300), power))
    return math.pow(end, power) * gained / power


@inlined
def can_flow(rate: Block, dt: float) -> bool:
    return bool(rate[0] == _NONE or dt > 0)


@inlined
def flow_stress(
    rate: Block, log_duration: Real, flow: Real, static: tuple[Real, Real]
) -> tuple[Real, Real]:
    """The stress at which Δp = `flow`, and its derivative by Δp. `static` is σy and σy′."""
    (stress, slope), (kind, log_coefficient, sensitivity, _) = static, split(rate, 3)
    if kind == _NONE:
        return stress, slope
    overstress = math.exp(sensitivity * (math.log(flow) - (log_duration + log_coefficient)))
    if kind == _PERZYNA:
        slope, overstress = slope * (1.0 + overstress), stress * overstress
    return stress + overstress, slope + sensitivity * overstress / flow
