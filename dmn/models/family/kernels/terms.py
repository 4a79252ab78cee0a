"""The terms that a family's geometry is linear in, and its tree's axes, from its inputs.

The inputs are its scalar parameters, the fraction first, and perhaps A11, A22, A33, A23, A13, A12.
"""

import math
from typing import NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, copy
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import where
from dmn.laws.elasticity.spectral import diagonalize

SPACE = (0, 0, 0)
COORDINATES = (0,) * 11
"""Its length counts the coordinates: a constant, up to eight parameters and two eigenvalues."""
_REPEATED = 1e-6
"""Eigenvalues that differ by less count as repeated, and so have no unique eigenvectors."""
_SWITCH_COSINE = 0.77
"""The choice between x and y switches at this cosine, which users are unlikely to give exactly."""


class TermBasis(NamedTuple):
    middle: Array
    scale: Array
    """With `middle`, this maps each parameter to a coordinate from −1 to 1."""
    logarithmic: Array
    """For each parameter, whether its logarithm is mapped so."""
    oriented: bool
    factors: Array
    """(terms, order): the coordinates that each term is a product of. Coordinate 0 is constant."""


@inlined
def expand(basis: TermBasis, inputs: Block, terms: Block, frame: Block) -> None:
    """Fill in the `terms`, and the tree's axes as the columns of `frame` (3 × 3)."""
    coordinates, count = scratch(frame, (COORDINATES,)), len(basis.middle)
    coordinates[0] = 1.0
    for i in range(count):
        value = math.log(inputs[i]) if basis.logarithmic[i] else inputs[i]
        coordinates[1 + i] = (value - basis.middle[i]) * basis.scale[i]
    if basis.oriented:
        A = scratch(frame, (SPACE, SPACE))
        unpack_tensor(tail(inputs, count), A)
        second, third = _principal(A, frame)
        # A few fibres across the others matter much, so the coordinates are steep there.
        coordinates[1 + count] = 3.5 * math.sqrt(second + 0.02) - 1.6
        coordinates[2 + count] = 4.0 * math.sqrt(third + 0.02) - 1.3
    else:
        for i in range(3):
            for j in range(3):
                frame[i, j] = 1.0 * (i == j)
    for term in range(len(basis.factors)):
        terms[term] = 1.0
        for factor in range(basis.factors.shape[1]):
            terms[term] *= coordinates[basis.factors[term, factor]]


@inlined
def unpack_tensor(components: Block, A: Block) -> None:
    for i in range(3):
        for j in range(3):
            A[i, j] = components[i if i == j else 6 - i - j]


@inlined
def _principal(A: Block, frame: Block) -> tuple[Real, Real]:
    """The two smaller eigenvalues, over the trace. `frame` gets the eigenvectors, largest first."""
    diagonalize(A, frame)
    for a, b in ((0, 1), (1, 2), (0, 1)):
        swapped = A[a, a] < A[b, b]
        A[a, a], A[b, b] = max(max(A[a, a], A[b, b]), 0.0), max(min(A[a, a], A[b, b]), 0.0)
        for i in range(3):
            first, second = frame[i, a], frame[i, b]
            frame[i, a], frame[i, b] = where(swapped, second, first), where(swapped, first, second)
    _choose_repeated_axes(A[0, 0] - A[1, 1] < _REPEATED, A[1, 1] - A[2, 2] < _REPEATED, frame)
    trace = A[0, 0] + A[1, 1] + A[2, 2]
    return A[1, 1] / trace, A[2, 2] / trace


@inlined
def _choose_repeated_axes(planar: Real, axial: Real, frame: Block) -> None:
    """Take the eigenvectors of repeated eigenvalues from x or y, and not from round-off."""
    axis, across = scratch(frame, (SPACE,)), scratch(frame, (SPACE,))
    for i in range(3):
        axis[i] = where(planar, where(axial, 1.0 * (i == 2), frame[i, 2]), frame[i, 0])
    from_x = where(planar, _SWITCH_COSINE - abs(axis[0]), abs(axis[1]) - _SWITCH_COSINE) > 0.0
    along = where(from_x, axis[0], axis[1])
    length = math.sqrt(1.0 - along * along)
    for i in range(3):
        across[i] = (where(from_x, 1.0 * (i == 0), 1.0 * (i == 1)) - along * axis[i]) / length
    for i in range(3):
        last = axis[(i + 1) % 3] * across[(i + 2) % 3] - axis[(i + 2) % 3] * across[(i + 1) % 3]
        frame[i, 0] = where(planar, across[i], frame[i, 0])
        frame[i, 1] = where(planar, last, where(axial, across[i], frame[i, 1]))
        frame[i, 2] = where(planar, axis[i], where(axial, last, frame[i, 2]))


@compiled
def expand_one(basis: TermBasis, inputs: Array, terms: Array, frame: Array) -> None:
    axes = scratch(0.0, (SPACE, SPACE))
    expand(basis, rows(inputs, 0.0, ()), rows(terms, 0.0, ()), axes)
    copy(rows(axes, 0.0, ()), rows(frame, 0.0, ()), 9)
