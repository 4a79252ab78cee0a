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
def recall(age: Real) -> tuple[Real, Real]:
    """What is left of β after γ x = `age`, and the mean of that along the way."""
    left, series = math.exp(-age), 1.0 - 0.25 * age * (1.0 - 0.2 * age)
    series = 1.0 - 0.5 * age * (1.0 - age * series * (1.0 / 3.0))
    return left, where(age < 5e-3, series, (1.0 - left) / age)


@inlined
def resistance(
    terms: Block, G: float, trial: Block, back: Block, x: Real, direction: Block, turn: Block
) -> tuple[Real, Real, Real]:
    """After the flow x: the von Mises stress q of s − β, −∂q/∂x, and the size of what drives it.

    `terms` are their number, then C and γ of each. It fills in the flow's `direction`, and x times
    that's slope by x as `turn`.
    """
    size, count = len(trial), int(terms[0])
    end, spent, modulus = scratch(trial, (trial,)), 3.0 * G * x, 3.0 * G + 0.0 * x
    fading = scratch(trial, (trial,))
    for i in range(size):
        direction[i], end[i], fading[i] = trial[i], trial[i], 0.0
    for k in range(count):
        C, gamma, _ = split(tail(terms, 1 + 2 * k), 2)
        left, mean = recall(gamma * x)
        spent, modulus = spent + C * x * mean, modulus + C * left
        for i in range(size):
            direction[i] -= mean * back[k, i]
            end[i] -= left * back[k, i]
            fading[i] += gamma * left * back[k, i]
    drive = math.sqrt(1.5 * dot(direction, direction))
    inverse = 1.5 / max(drive, 1e-150)
    for i in range(size):
        turn[i] = end[i] - direction[i]
        direction[i] *= inverse
    along = dot(direction, turn)
    for i in range(size):
        turn[i] = inverse * (turn[i] - (2.0 / 3.0) * along * direction[i])
    modulus -= dot(direction, fading) + (2.0 / 3.0) * drive * dot(turn, turn) / max(x, 1e-150)
    return drive + along - spent, modulus, drive
