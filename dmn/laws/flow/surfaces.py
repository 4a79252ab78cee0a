"""The yield surface, in the von Mises stress q and the stress's trace I:

    σ = a I + √(a² I² + q²/m)        a = (m − 1)/(2 m)

That is a paraboloid with the ratio m of the yield stresses in compression and tension, or von
Mises's cylinder for m = 1. Flow is normal to it, and is measured by λ = Δp/(σ − a I).
"""

import math
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from dmn.base.schema import Number, Record
from dmn.kernels.algebra import Real
from dmn.kernels.jit import inlined


class Paraboloid(Record):
    """Raghava's surface for polymers, which yield at `ratio` times more in compression."""

    type: Literal["paraboloid"] = "paraboloid"
    ratio: Annotated[Number, Field(ge=1, le=10)]


class Returned(NamedTuple):
    """The stress after a flow λ, and the slopes by λ."""

    equivalent: Real
    trace: Real
    flow: Real
    equivalent_slope: Real
    flow_slope: Real


@inlined
def returned(m: float, K: float, size: Real, trial: Real, q: Real, q_slope: Real) -> Returned:
    """From λ, the trial I, and the q that is left."""
    a = 0.5 * (m - 1.0) / m
    soft = 9.0 * K * a * a
    damping = 1.0 + 2.0 * soft * size
    root = max(math.sqrt(a * a * trial * trial + damping * q * q / m), 1e-150)
    stress = (a * trial + root) / damping
    slope = (q * q_slope / m - soft * stress * stress) / root
    trace = trial - 9.0 * K * a * size * stress
    radius = stress - a * trace
    flow_slope = radius + size * (slope + soft * (stress + size * slope))
    return Returned(stress, trace, size * radius, slope, flow_slope)


@inlined
def flow_compliance(
    m: float, K: float, size: Real, end: Returned, q: Real, moduli: tuple[Real, Real]
) -> tuple[Real, Real, Real]:
    """How the deviatoric flow and a third of the volume's change follow the trial q and I.

    `moduli` are −∂q/∂(that flow) and the flow stress's slope. Returns qq, qI and II.
    """
    a, (D, slope), V, trace = 0.5 * (m - 1.0) / m, moduli, 9.0 * K, end.trace
    radius = max(end.equivalent - a * trace, 1e-100)
    normal, dilation = q / (m * radius), a * end.equivalent / radius
    bend = size * a * a / (m * radius * radius)
    bend /= 1.0 + bend * (D * trace * trace + V * q * q)
    slide = bend * (D * trace * normal - V * q * dilation)
    first, second = normal - slide * trace, dilation + slide * q
    inverse = 1.0 / max(slope + D * normal * first + V * dilation * second, 1e-100)
    return (
        bend * trace * trace + inverse * first * first,
        inverse * first * second - bend * trace * q,
        bend * q * q + inverse * second * second,
    )
