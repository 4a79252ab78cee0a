"""How a point's strain follows from the mean strain and from its fluctuation G = B a.

    ε = ε̄ + G        F = F̄ (I + G)

A rotation of F̄ thus rotates every point alike. Vectors are in the solvers' notation.
"""

from dmn.kernels.blocks import Block
from dmn.kernels.jit import inlined
from dmn.kernels.point import Dims, component, is_finite


@inlined
def point_strain(dims: Dims, mean: Block, G: Block, result: Block) -> None:
    for i in range(len(result)):
        result[i] = mean[i] if is_finite(dims) else mean[i] + G[i]
    for i in range(len(dims.space) if is_finite(dims) else 0):
        for j in range(len(dims.space)):
            for k in range(len(dims.space)):
                result[component(dims, i, j)] += (
                    mean[component(dims, i, k)] * G[component(dims, k, j)]
                )


@inlined
def on_modes(dims: Dims, mean: Block, stress: Block, result: Block) -> None:
    """The stress that is work-conjugate to G: σ, or F̄ᵀ P."""
    for i in range(len(result)):
        result[i] = 0.0 if is_finite(dims) else stress[i]
    for i in range(len(dims.space) if is_finite(dims) else 0):
        for j in range(len(dims.space)):
            for k in range(len(dims.space)):
                result[component(dims, i, j)] += (
                    mean[component(dims, k, i)] * stress[component(dims, k, j)]
                )


@inlined
def on_mean(dims: Dims, G: Block, stress: Block, result: Block) -> None:
    """The stress that is work-conjugate to the mean strain: σ, or P (I + G)ᵀ."""
    for i in range(len(result)):
        result[i] = stress[i]
    for i in range(len(dims.space) if is_finite(dims) else 0):
        for j in range(len(dims.space)):
            for k in range(len(dims.space)):
                result[component(dims, i, j)] += (
                    stress[component(dims, i, k)] * G[component(dims, j, k)]
                )
