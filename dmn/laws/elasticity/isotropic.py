"""Kernels that the isotropic small-strain laws share. A vector's first three entries are normal."""

from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block
from dmn.kernels.jit import inlined


@inlined
def trace(vector: Block) -> Real:
    return vector[0] + vector[1] + vector[2]


@inlined
def deviator(vector: Block, i: int) -> Real:
    return vector[i] - (1.0 / 3.0) * trace(vector) if i < 3 else vector[i]


@inlined
def isotropic_entry(bulk: Real, shear: Real, i: int, j: int) -> Real:
    """One entry of K 1 ⊗ 1 + 2 G I_dev."""
    entry = 2.0 * shear if i == j else 0.0
    return entry + bulk - (2.0 / 3.0) * shear if i < 3 and j < 3 else entry
