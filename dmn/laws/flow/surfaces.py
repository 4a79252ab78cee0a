"""The yield surface, in the von Mises stress q and the stress's trace I:

    σ = a I + √(a² I² + q²/m)        a = (m − 1)/(2 m)

That is a paraboloid with the ratio m of the yield stresses in compression and tension, or von
Mises's cylinder for m = 1. With the plastic multiplier λ, the plastic strain changes by

    Δεp = λ (3/(2 m) s + g 1)        g = b σ + e max(I − σ, 0)

for the deviator s. Flow normal to the surface has b = a and e = 0. A smaller b dilates less, and e
then restores the normal flow towards the apex: there, a flow that kept the volume could not relieve
a hydrostatic tension, and would localise whatever the hardening. The equivalent plastic strain p
does the same work as εp.
"""

import math
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from dmn.base.errors import InputError
from dmn.base.schema import Number, Record
from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import where

VON_MISES = [1.0]


class Paraboloid(Record):
    """Raghava's surface for polymers. `ratio` is the compressive yield stress over the tensile.

    `nu_plastic` is the Poisson's ratio of plastic flow in uniaxial tension. Without it, flow is
    normal to the surface.
    """

    type: Literal["paraboloid"] = "paraboloid"
    ratio: Annotated[Number, Field(ge=1, le=10)]
    nu_plastic: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        normal = (2 - self.ratio) / (self.ratio + 1)
        if self.nu_plastic is not None and not normal <= self.nu_plastic <= 0.5:
            raise InputError(
                f"nu_plastic must be from {normal:.4g}, that of flow normal to this surface, to 0.5"
            )
        return self

    def parameters(self) -> list[float]:
        """m alone; or −m and b, so that the parameters of normal flow stay as they were stored."""
        if (nu := self.nu_plastic) is None:
            return [self.ratio]
        return [-self.ratio, (0.5 - nu) / (1 + nu) / self.ratio]


class Surface(NamedTuple):
    """The constants of a return to the surface."""

    m: float
    a: float
    b: float
    e: float
    bulk: float
    """9 K, by which I falls with each normal component of the plastic strain."""


@inlined
def surface_of(parameters: Block, K: float) -> tuple[Surface, Block]:
    """The surface, and the parameters that follow its own."""
    m, normal = abs(parameters[0]), parameters[0] > 0.0
    a = 0.5 * (m - 1.0) / m
    b = a if normal else parameters[1]
    return Surface(m, a, b, (a - b) * (m - 1.0), 9.0 * K), tail(parameters, 1 if normal else 2)


class Returned(NamedTuple):
    """The stress after a return with the plastic multiplier λ, and the derivatives by λ."""

    equivalent: Real
    trace: Real
    flow: Real
    equivalent_slope: Real
    flow_slope: Real
    dilatation: Real
    """g"""
    e: Real
    """The surface's e where I exceeds σ, and zero elsewhere."""


@inlined
def returned(surface: Surface, lam: Real, I_trial: Real, q: Real, q_slope: Real) -> Returned:
    """Return to the surface, given λ, the trial trace I, and q and ∂q/∂λ after the return."""
    (m, a, b, _, V), e = surface, 0.0 * lam
    stress, trace, root = _end_stress(surface, e, lam, I_trial, q)
    if surface.e > 0.0:
        e = where(trace > stress, surface.e, e)
        stress, trace, root = _end_stress(surface, e, lam, I_trial, q)
    g, bulk = b * stress + e * (trace - stress), V / (1.0 + V * lam * e)
    slope = (q * q_slope / m - a * stress * bulk * g) / root
    rate, by_stress, by_trace = _flow_rate(surface, e, stress, trace)
    trace_slope = -bulk * (g + lam * (b - e) * slope)
    flow_slope = rate + lam * (by_stress * slope + by_trace * trace_slope)
    return Returned(stress, trace, lam * rate, slope, flow_slope, g, e)


@inlined
def _end_stress(
    surface: Surface, e: Real, lam: Real, I_trial: Real, q: Real
) -> tuple[Real, Real, Real]:
    """σ and I, and the root in the solution of the quadratic equation for σ."""
    m, a, b, _, V = surface
    share = 1.0 / (1.0 + V * lam * e)
    start, drop = share * I_trial, share * V * lam * (b - e)
    divisor = 1.0 + 2.0 * a * drop
    root = max(math.sqrt(a * a * start * start + divisor * q * q / m), 1e-150)
    stress = (a * start + root) / divisor
    return stress, start - drop * stress, root


@inlined
def _flow_rate(surface: Surface, e: Real, stress: Real, trace: Real) -> tuple[Real, Real, Real]:
    """Δp/λ, and its derivatives by σ and by I."""
    c, triaxiality = 2.0 * surface.a - surface.b + e, trace / max(stress, 1e-100)
    part = e * triaxiality
    return stress + (part - c) * trace, 1.0 - part * triaxiality, 2.0 * part - c


@inlined
def flow_compliance(
    surface: Surface, lam: Real, end: Returned, q: Real, moduli: tuple[Real, Real]
) -> tuple[Real, Real, Real, Real]:
    """Differentiate the deviatoric flow x and a third of the dilatation by the trial q and I.

    `moduli` are −∂q/∂x and the slope H of the flow stress. Returns the entries qq, qI, Iq and II.
    """
    (m, a, b, _, V), (D, H), stress, e = surface, moduli, end.equivalent, end.e
    rate, rate_by_stress, rate_by_I = _flow_rate(surface, e, stress, end.trace)
    q_share, I_share = 1.0 / (m + D * lam), 1.0 / (1.0 + V * lam * e)
    v_by_lam, v_by_stress = I_share * end.dilatation, I_share * lam * (b - e)
    # The surface and the hardening give two equations, A (dσ, dλ) = B (dq, dI) of the trial state.
    radius = max(stress - a * end.trace, 1e-100)
    B11, by_I, hardening_by_I = q_share * q / radius, a * stress / radius, H * lam * rate_by_I
    B12, B22 = I_share * by_I, I_share * hardening_by_I
    A11, A12 = 1.0 + by_I * V * v_by_stress, B11 * D * q / m + by_I * V * v_by_lam
    A21 = 1.0 - H * lam * rate_by_stress + hardening_by_I * V * v_by_stress
    A22 = hardening_by_I * V * v_by_lam - H * rate
    inverse = 1.0 / max(A12 * A21 - A11 * A22, 1e-100)
    lam_q, lam_I = inverse * A21 * B11, inverse * (A21 * B12 - A11 * B22)
    stress_q, stress_I = -inverse * A22 * B11, inverse * (A12 * B22 - A22 * B12)
    return (
        q_share * (q * lam_q + lam),
        q_share * q * lam_I,
        v_by_lam * lam_q + v_by_stress * stress_q,
        v_by_lam * lam_I + v_by_stress * stress_I + I_share * lam * e,
    )
