"""Rate dependence: the stress that flow takes beyond the yield stress."""

import math
from typing import Annotated, Literal

from pydantic import Field

from dmn.base.schema import Number, Positive, Record
from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block
from dmn.kernels.jit import inlined

Exponent = Annotated[Number, Field(ge=1, le=100)]
_NONE, _NORTON, _PERZYNA = 0, 1, 2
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


@inlined
def can_flow(rate: Block, dt: float) -> bool:
    return bool(rate[0] == _NONE or dt > 0)


@inlined
def flow_stress(rate: Block, dt: float, flow: Real, static: tuple[Real, Real]) -> tuple[Real, Real]:
    """The stress at which Δp = `flow`, and its slope by that, from σy and σy′."""
    stress, slope = static
    if rate[0] == _NONE:
        return stress, slope
    extra = math.exp(rate[2] * (math.log(flow) - (math.log(dt) + rate[1])))
    if rate[0] == _PERZYNA:
        slope, extra = slope * (1.0 + extra), stress * extra
    return stress + extra, slope + rate[2] * extra / flow
