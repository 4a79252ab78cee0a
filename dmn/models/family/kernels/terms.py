"""From a family's inputs to the terms that its geometry is linear in, and to the tree's axes.

The inputs are its numbers, the fraction first, and perhaps A11, A22, A33, A23, A13 and A12.
"""

import math
from typing import NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, copy
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import where
from dmn.laws.wrappers.spectral import diagonalize

SPACE = (0, 0, 0)
COORDINATES = (0,) * 11
"""One, up to eight numbers, and two for the orientation."""
_EQUAL = 1e-6
"""Eigenvalues that differ by less have no eigenvectors of their own."""
_STEEP = 0.77
"""Any cosine that users are unlikely to give exactly, as the choice of axes changes there."""


class TermBasis(NamedTuple):
    middle: Array
    scale: Array
    """These two take each number to a coordinate from −1 to 1."""
    oriented: bool
    factors: Array
    """(terms, order): the coordinates that each is a product of. Coordinate 0 is one."""


@inlined
def expand(basis: TermBasis, inputs: Block, terms: Block, frame: Block) -> None:
    """The columns of `frame` (3 × 3) become the tree's axes."""
    coordinates, count = scratch(frame, (COORDINATES,)), len(basis.middle)
    coordinates[0] = 1.0
    for i in range(count):
        coordinates[1 + i] = (inputs[i] - basis.middle[i]) * basis.scale[i]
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
    """The lesser two eigenvalues, over the trace. The axes are in falling order too."""
    diagonalize(A, frame)
    for a, b in ((0, 1), (1, 2), (0, 1)):
        swapped = A[a, a] < A[b, b]
        A[a, a], A[b, b] = max(max(A[a, a], A[b, b]), 0.0), max(min(A[a, a], A[b, b]), 0.0)
        for i in range(3):
            first, second = frame[i, a], frame[i, b]
            frame[i, a], frame[i, b] = where(swapped, second, first), where(swapped, first, second)
    _settle(A[0, 0] - A[1, 1] < _EQUAL, A[1, 1] - A[2, 2] < _EQUAL, frame)
    trace = A[0, 0] + A[1, 1] + A[2, 2]
    return A[1, 1] / trace, A[2, 2] / trace


@inlined
def _settle(planar: Real, axial: Real, frame: Block) -> None:
    """Where two eigenvalues are equal, take their axes from x or y, and not from round-off."""
    odd, next_ = scratch(frame, (SPACE,)), scratch(frame, (SPACE,))
    for i in range(3):
        odd[i] = where(planar, where(axial, 1.0 * (i == 2), frame[i, 2]), frame[i, 0])
    from_x = where(planar, _STEEP - abs(odd[0]), abs(odd[1]) - _STEEP) > 0.0
    along = where(from_x, odd[0], odd[1])
    length = math.sqrt(1.0 - along * along)
    for i in range(3):
        next_[i] = (where(from_x, 1.0 * (i == 0), 1.0 * (i == 1)) - along * odd[i]) / length
    for i in range(3):
        last = odd[(i + 1) % 3] * next_[(i + 2) % 3] - odd[(i + 2) % 3] * next_[(i + 1) % 3]
        frame[i, 0] = where(planar, next_[i], frame[i, 0])
        frame[i, 1] = where(planar, last, where(axial, next_[i], frame[i, 1]))
        frame[i, 2] = where(planar, odd[i], where(axial, last, frame[i, 2]))


@compiled
def expand_one(basis: TermBasis, inputs: Array, terms: Array, frame: Array) -> None:
    own = scratch(0.0, (SPACE, SPACE))
    expand(basis, rows(inputs, 0.0, ()), rows(terms, 0.0, ()), own)
    copy(rows(own, 0.0, ()), rows(frame, 0.0, ()), 9)
