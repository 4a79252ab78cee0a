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
    """Raghava's surface for polymers. `ratio` is the compressive yield stress over the tensile."""

    type: Literal["paraboloid"] = "paraboloid"
    ratio: Annotated[Number, Field(ge=1, le=10)]


class Returned(NamedTuple):
    """The stress after a return with the plastic multiplier λ, and the derivatives by λ."""

    equivalent: Real
    trace: Real
    flow: Real
    equivalent_slope: Real
    flow_slope: Real


@inlined
def returned(m: float, K: float, lam: Real, I_trial: Real, q: Real, q_slope: Real) -> Returned:
    """Return to the surface, given λ, the trial trace I, and q and ∂q/∂λ after the return."""
    a = 0.5 * (m - 1.0) / m
    modulus = 9.0 * K * a * a
    divisor = 1.0 + 2.0 * modulus * lam
    root = max(math.sqrt(a * a * I_trial * I_trial + divisor * q * q / m), 1e-150)
    stress = (a * I_trial + root) / divisor
    slope = (q * q_slope / m - modulus * stress * stress) / root
    trace = I_trial - 9.0 * K * a * lam * stress
    radius = stress - a * trace
    flow_slope = radius + lam * (slope + modulus * (stress + lam * slope))
    return Returned(stress, trace, lam * radius, slope, flow_slope)


@inlined
def flow_compliance(
    m: float, K: float, lam: Real, end: Returned, q: Real, moduli: tuple[Real, Real]
) -> tuple[Real, Real, Real]:
    """Differentiate the deviatoric flow x and a third of the dilatation by the trial q and I.

    `moduli` are −∂q/∂x and the slope of the flow stress. Returns the entries qq, qI and II.
    """
    a, (D, slope), V, trace = 0.5 * (m - 1.0) / m, moduli, 9.0 * K, end.trace
    radius = max(end.equivalent - a * trace, 1e-100)
    normal, dilation = q / (m * radius), a * end.equivalent / radius
    curvature = lam * a * a / (m * radius * radius)
    curvature /= 1.0 + curvature * (D * trace * trace + V * q * q)
    correction = curvature * (D * trace * normal - V * q * dilation)
    first, second = normal - correction * trace, dilation + correction * q
    inverse = 1.0 / max(slope + D * normal * first + V * dilation * second, 1e-100)
    return (
        curvature * trace * trace + inverse * first * first,
        inverse * first * second - curvature * trace * q,
        curvature * q * q + inverse * second * second,
    )
