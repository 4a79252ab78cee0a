"""Sparse symmetric factorisation by MUMPS, which analyses the pattern only once."""

import weakref

import rve.mpi  # noqa: F401  # isort: skip

import numpy as np
from petsc4py import PETSc

from dmn.base.errors import SolveError
from dmn.base.notation import Array

_METIS = 5
"""The fastest ordering on these meshes. A MUMPS built without it chooses another."""


class Cholesky:
    """For matrices whose upper triangle has one pattern, in compressed rows."""

    def __init__(self, starts: Array, columns: Array) -> None:
        size = len(starts) - 1
        self._values = np.zeros(len(columns))
        arrays = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), self._values
        self._matrix = PETSc.Mat().createAIJWithArrays(size, arrays, comm=PETSc.COMM_SELF)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._pc = PETSc.PC().create(PETSc.COMM_SELF)
        self._pc.setType("cholesky")
        self._pc.setOperators(self._matrix)
        self._pc.setFactorSolverType("mumps")
        self._pc.setFactorSetUpSolverType()
        self._factors = self._pc.getFactorMatrix()
        self._factors.setMumpsIcntl(7, _METIS)
        # No scaling, so that a result does not depend on the matrices factorised before it.
        self._factors.setMumpsIcntl(8, 0)
        for handle in (self._matrix, self._factors, self._pc):
            weakref.finalize(self, handle.destroy)

    def factorize(self, values: Array) -> None:
        if len(values) == 0:
            return
        self._values[:] = values
        self._matrix.stateIncrease()
        self._pc.setUp()
        if self._factors.getMumpsInfog(1) < 0:
            raise SolveError("the stiffness matrix is singular; is a part of the cell unsupported?")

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
        for matrix in dense:
            matrix.destroy()
        return solution
