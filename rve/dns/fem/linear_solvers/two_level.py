"""Linear problems on quadratic solids, with all their loads at once in the vector lanes.

Conjugate gradients are preconditioned by a Gauss-Seidel sweep each way, and between those by the
factors of the first-order elements, which have a seventh of the unknowns.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix, triu

from dmn.base.physics import Array
from dmn.kernels.blocks import Block, rows, scratch
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import WIDTH, zero
from rve.dns.fem.linear_solvers.cholesky import Cholesky
from rve.dns.intrinsics import aligned
from rve.dns.iteration.conjugate import ConjugateGradients, ErrorBound

MOST_ITERATIONS = 300
_LEAST_EIGENVALUE = 0.02
"""A guess of the least eigenvalue, for the `ErrorBound` to start from."""
_SPACE, _LANES = (0, 0, 0), (0,) * WIDTH


class _Blocks(NamedTuple):
    """A matrix in compressed rows of 3 × 3 blocks."""

    starts: Array
    columns: Array
    values: Array
    inverse_diagonal: Array


class TwoLevel:
    """A two-level preconditioned `LinearSystem`, on flat arrays (unknowns, WIDTH)."""

    precision = np.float64

    def __init__(self, matrix: csr_matrix, interpolation: csr_matrix) -> None:
        blocks = matrix.tobsr((3, 3))
        row = np.arange(blocks.shape[0] // 3).repeat(np.diff(blocks.indptr))
        inverse = np.linalg.inv(blocks.data[row == blocks.indices])
        self._blocks = _Blocks(blocks.indptr, blocks.indices, blocks.data, inverse)
        self._prolong, self._restrict = interpolation, interpolation.T.tocsr()
        coarse = triu(self._restrict @ matrix @ self._prolong, format="csr")
        coarse.sort_indices()
        self._coarse = Cholesky(coarse.indptr, coarse.indices)
        self._coarse.factorize(coarse.data)
        self._scratch = aligned((matrix.shape[0], WIDTH))

    def solve(self, loads: Array, tolerance: float) -> tuple[Array, Array] | None:
        """The solutions and their residuals, within `tolerance` of the energy; None if too slow."""
        self._count, force, solution = loads.shape[1], *np.zeros((2, *self._scratch.shape))
        force[:, : self._count] = -loads
        solver = ConjugateGradients(self, force.ravel(), solution.ravel())
        bound = ErrorBound(solver, _LEAST_EIGENVALUE)
        while bound() > tolerance:
            if len(solver.lengths) == MOST_ITERATIONS or not solver.advance():
                return None
            solver.next_direction()
        self.product(solution.ravel(), self._scratch.ravel())
        return solution[:, : self._count], loads - self._scratch[:, : self._count]

    def product(self, direction: Array, result: Array) -> float:
        _multiply(self._blocks, direction, result)
        return float(direction @ result)

    def precondition(self, residual: Array, result: Array) -> float:
        result[:] = 0
        _smooth(self._blocks, residual, result, False)
        _multiply(self._blocks, result, defect := self._scratch.ravel())
        np.subtract(residual, defect, out=defect)
        coarse = self._restrict @ self._scratch
        coarse[:, : self._count] = self._coarse.solve(coarse[:, : self._count])
        result += (self._prolong @ coarse).ravel()
        _smooth(self._blocks, residual, result, True)
        return float(residual @ result)


@inlined
def _multiply_row(matrix: _Blocks, row: int, vector: Any, product: Block) -> None:
    x, values = rows(vector, product, (_SPACE,)), rows(matrix.values, 0.0, (_SPACE, _SPACE))
    for i in range(3):
        product[i] = 0.0
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        block, node = values[entry], x[matrix.columns[entry]]
        for i in range(3):
            product[i] += block[i, 0] * node[0] + block[i, 1] * node[1] + block[i, 2] * node[2]


@compiled
def _multiply(matrix: _Blocks, vector: Array, result: Array) -> None:
    product = scratch(zero(_LANES), (_SPACE,))
    for row in range(len(matrix.inverse_diagonal)):
        _multiply_row(matrix, row, vector, product)
        for i in range(3):
            rows(result, product, (_SPACE,))[row, i] = product[i]


@compiled
def _smooth(matrix: _Blocks, loads: Array, solution: Array, backward: bool) -> None:
    product, count = scratch(zero(_LANES), (_SPACE,)), len(matrix.inverse_diagonal)
    x, f = rows(solution, product, (_SPACE,)), rows(loads, product, (_SPACE,))
    for step in range(count):
        row = count - 1 - step if backward else step
        _multiply_row(matrix, row, solution, product)
        for i in range(3):
            for j in range(3):
                x[row, i] += matrix.inverse_diagonal[row, i, j] * (f[row, j] - product[j])
