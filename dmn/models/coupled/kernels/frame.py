"""How a point's strain follows from the mean and from its own share G = B a of the modes.

    ε = ε̄ + G        F = F̄ (I + G)

A rotation of F̄ thus turns every point alike. Vectors are in the solvers' notation.
"""

from dmn.kernels.blocks import Block
from dmn.kernels.jit import inlined
from dmn.kernels.point import Axes, at


@inlined
def is_finite(axes: Axes) -> bool:
    return len(axes.strain) == len(axes.space) * len(axes.space)


@inlined
def point_strain(axes: Axes, mean: Block, G: Block, result: Block) -> None:
    for i in range(len(result)):
        result[i] = mean[i] if is_finite(axes) else mean[i] + G[i]
    for i in range(len(axes.space) if is_finite(axes) else 0):
        for j in range(len(axes.space)):
            for k in range(len(axes.space)):
                result[at(axes, i, j)] += mean[at(axes, i, k)] * G[at(axes, k, j)]


@inlined
def on_modes(axes: Axes, mean: Block, stress: Block, result: Block) -> None:
    """The stress that works on G: σ, or F̄ᵀ P."""
    for i in range(len(result)):
        result[i] = 0.0 if is_finite(axes) else stress[i]
    for i in range(len(axes.space) if is_finite(axes) else 0):
        for j in range(len(axes.space)):
            for k in range(len(axes.space)):
                result[at(axes, i, j)] += mean[at(axes, k, i)] * stress[at(axes, k, j)]


@inlined
def on_mean(axes: Axes, G: Block, stress: Block, result: Block) -> None:
    """The stress that works on the mean: σ, or P (I + G)ᵀ."""
    for i in range(len(result)):
        result[i] = stress[i]
    for i in range(len(axes.space) if is_finite(axes) else 0):
        for j in range(len(axes.space)):
            for k in range(len(axes.space)):
                result[at(axes, i, j)] += stress[at(axes, i, k)] * G[at(axes, j, k)]
