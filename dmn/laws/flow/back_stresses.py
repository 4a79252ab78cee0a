"""Armstrong and Frederick's back stresses: β̇ = (2/3) C ε̇p − γ β ẋ, with x the deviatoric flow.

A step takes the straight plastic path that needs the least work, and β is exact along it. So
proportional loads are exact in any steps, and the tangent is symmetric, unlike backward Euler's.
"""

import math

from dmn.kernels.algebra import Real, dot
from dmn.kernels.blocks import Block, scratch, split, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import where


@inlined
def recall(gamma_x: Real) -> tuple[Real, Real]:
    """The recall term's decay factor exp(−γ x), and its mean over the flow from 0 to x."""
    decay, series = math.exp(-gamma_x), 1.0 - 0.25 * gamma_x * (1.0 - 0.2 * gamma_x)
    series = 1.0 - 0.5 * gamma_x * (1.0 - gamma_x * series * (1.0 / 3.0))
    return decay, where(gamma_x < 5e-3, series, (1.0 - decay) / gamma_x)


@inlined
def resistance(
    terms: Block, G: float, trial: Block, back: Block, x: Real, direction: Block, dn: Block
) -> tuple[Real, Real, Real]:
    """Return the von Mises stress q of s − β after the flow x, −∂q/∂x, and the driving stress.

    `terms` holds the number of back stresses, then C and γ of each. The flow direction n is
    written to `direction`, and x ∂n/∂x to `dn`.
    """
    size, count = len(trial), int(terms[0])
    end, stress_drop, modulus = scratch(trial, (trial,)), 3.0 * G * x, 3.0 * G + 0.0 * x
    recovery = scratch(trial, (trial,))
    for i in range(size):
        direction[i], end[i], recovery[i] = trial[i], trial[i], 0.0
    for k in range(count):
        C, gamma, _ = split(tail(terms, 1 + 2 * k), 2)
        decay, mean = recall(gamma * x)
        stress_drop, modulus = stress_drop + C * x * mean, modulus + C * decay
        for i in range(size):
            direction[i] -= mean * back[k, i]
            end[i] -= decay * back[k, i]
            recovery[i] += gamma * decay * back[k, i]
    drive = math.sqrt(1.5 * dot(direction, direction))
    inverse = 1.5 / max(drive, 1e-150)
    for i in range(size):
        dn[i] = end[i] - direction[i]
        direction[i] *= inverse
    along = dot(direction, dn)
    for i in range(size):
        dn[i] = inverse * (dn[i] - (2.0 / 3.0) * along * direction[i])
    modulus -= dot(direction, recovery) + (2.0 / 3.0) * drive * dot(dn, dn) / max(x, 1e-150)
    return drive + along - stress_drop, modulus, drive
