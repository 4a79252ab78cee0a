"""Sparse symmetric factorisation by MUMPS, which analyses the pattern only once."""

import weakref
from typing import Any

import rve.mpi  # noqa: F401  # isort: skip

import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_matrix, diags

from dmn.base.errors import SolveError
from dmn.base.physics import Array
from rve.dns.fem.linear_solvers.petsc import destroy, naming_lack_of_memory, out_of_memory

CONTROLS = {7: 5, 8: 0}
"""MUMPS's ICNTL options. METIS orders these meshes fastest; a MUMPS built without it chooses
another ordering. Without scaling, a result does not depend on the matrices factorised before."""
_SHORT_OF_WORKSPACE = {-8, -9, -11, -14, -15, -17, -20}
_SHORT_OF_MEMORY = {-5, -7, -13, -19, -51}
_MARGINS = 20, 100, 400
"""The percentages added to MUMPS's workspace estimate, in turn, while that proves too small."""


class Cholesky:
    """Factorises matrices whose upper triangles share one pattern, given in compressed rows."""

    def __init__(self, starts: Array, columns: Array) -> None:
        self._size, self._values = len(starts) - 1, np.zeros(len(columns))
        self._pattern = columns, starts
        arrays = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), self._values
        self._matrix = PETSc.Mat().createAIJWithArrays(self._size, arrays, comm=PETSc.COMM_SELF)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solver: list[Any] = []
        weakref.finalize(self, self._matrix.destroy)
        weakref.finalize(self, destroy, self._solver)

    @naming_lack_of_memory("factorising")
    def factorize(self, values: Array) -> None:
        if len(values) == 0:
            return
        self._values[:] = values
        self._matrix.stateIncrease()
        for margin in _MARGINS:
            if (code := self._try_factorizing(margin)) not in _SHORT_OF_WORKSPACE:
                break
        if code in _SHORT_OF_WORKSPACE | _SHORT_OF_MEMORY:
            raise out_of_memory(f"factorising {self._size:,} unknowns (MUMPS's error {code})")
        if code < 0:
            raise SolveError("the stiffness matrix is singular; is a part of the cell unsupported?")

    @property
    def definite(self) -> bool:
        """Whether the last factors have no negative pivot."""
        return not self._solver or self._factors.getMumpsInfog(12) == 0

    @property
    def cost(self) -> int:
        """About how many solves take as long as factorising, by MUMPS's counts of the work."""
        if not self._solver:
            return 0
        entries = self._factors.getMumpsInfog(29)
        return 3 + round(self._factors.getMumpsRinfog(3) / max(entries, -1e6 * entries) / 25)

    def sparse(self, values: Array) -> csr_matrix:
        upper = csr_matrix((values, *self._pattern), (self._size, self._size))
        return upper + upper.T.tocsr() - diags(upper.diagonal())

    def _try_factorizing(self, margin: int) -> int:
        """Returns MUMPS's error code. A PETSc solver that fails stays failed, so it is remade."""
        if not self._solver:
            pc = PETSc.PC().create(PETSc.COMM_SELF)
            pc.setType("cholesky")
            pc.setOperators(self._matrix)
            pc.setFactorSolverType("mumps")
            pc.setFactorSetUpSolverType()
            self._factors = pc.getFactorMatrix()
            self._solver += [self._factors, pc]
            for control, value in (CONTROLS | {14: margin}).items():
                self._factors.setMumpsIcntl(control, value)
        try:
            self._solver[1].setUp()
        except PETSc.Error:
            # Some of MUMPS's failures are raised, and others only noted.
            if self._factors.getMumpsInfog(1) >= 0:
                destroy(self._solver)
                raise
        code = int(self._factors.getMumpsInfog(1))
        if code < 0:
            destroy(self._solver)
        return code

    @naming_lack_of_memory("solving")
    def solve(self, loads: Array) -> Array:
        """The solution for each column of `loads`."""
        if len(loads) == 0:
            return loads
        loads, solution = np.asfortranarray(loads), np.empty(loads.shape, order="F")
        dense = [
            PETSc.Mat().createDense(loads.shape, array=columns, comm=PETSc.COMM_SELF)
            for columns in (loads, solution)
        ]
        self._factors.matSolve(*dense)
        destroy(dense)
        return solution
