"""Conjugate gradients with PETSc's algebraic multigrid, for cells too large to factorise."""

import weakref
from collections.abc import Callable
from itertools import combinations
from typing import Any

import rve.mpi  # noqa: F401  # isort: skip

import numpy as np
from petsc4py import PETSc

from dmn.base.errors import SolveError
from dmn.base.physics import Array
from rve.dns.fem.linear_solvers.petsc import destroy, naming_lack_of_memory

_TOLERANCE = 1e-8
MAX_ITERATIONS = 3000


class Multigrid:
    """Has `Cholesky`'s methods, but takes the entries of the matrix before it is folded."""

    def __init__(self, sparse: Callable[[Array], Any], expand: Any, places: Array) -> None:
        """`expand` maps the unknowns, which belong to nodes at `places`, to the matrix's rows."""
        self._sparse, self._expand, self._block = sparse, expand, expand.shape[1] // len(places)
        constant = np.full((1, len(places)), len(places) ** -0.5)
        self._modes = _rigid_modes(places) if self._block > 1 else constant
        self._handles: list[Any] = []
        weakref.finalize(self, destroy, self._handles)

    def sparse(self, values: Array) -> Any:
        return self._expand.T.tocsr() @ self._sparse(values) @ self._expand

    @naming_lack_of_memory("multigrid")
    def factorize(self, values: Array) -> None:
        destroy(self._handles)
        folded = self.sparse(values)
        folded.sort_indices()
        arrays = folded.indptr.astype(PETSc.IntType), folded.indices.astype(PETSc.IntType)
        matrix = PETSc.Mat().createAIJWithArrays(
            folded.shape, (*arrays, folded.data), self._block, PETSc.COMM_SELF
        )
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        vectors = [_vector(mode) for mode in self._modes]
        modes = PETSc.NullSpace().create(vectors=vectors, comm=PETSc.COMM_SELF)
        matrix.setNearNullSpace(modes)
        self._ksp = ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._handles += [ksp, matrix, modes, *vectors]
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=_TOLERANCE, max_it=MAX_ITERATIONS)
        ksp.getPC().setType("gamg")
        # Users can tune it through PETSC_OPTIONS, with this prefix.
        ksp.setOptionsPrefix("rve_amg_")
        ksp.setFromOptions()

    @naming_lack_of_memory("multigrid")
    def cycle(self, load: Array) -> Array:
        """One multigrid cycle: a rough solution, which is linear in the load."""
        vectors = [_vector(load.copy()), _vector(solution := np.zeros_like(load))]
        self._ksp.getPC().apply(*vectors)
        destroy(vectors)
        return solution

    @naming_lack_of_memory("multigrid")
    def solve(self, loads: Array) -> Array:
        solution = np.zeros(loads.shape, order="F")
        for load, column in zip(loads.T, solution.T, strict=True):
            vectors = [_vector(np.ascontiguousarray(load)), _vector(column)]
            self._ksp.solve(*vectors)
            if self._ksp.getConvergedReason() == PETSc.KSP.ConvergedReason.DIVERGED_INDEFINITE_PC:
                self._smooth_by_gauss_seidel()
                self._ksp.solve(*vectors)
            destroy(vectors)
            if self._ksp.getConvergedReason() < 0:
                raise SolveError(
                    f"multigrid gave up after {self._ksp.getIterationNumber()} iterations; the "
                    "contrast may be too high, or the cell unstable"
                )
        return solution

    def _smooth_by_gauss_seidel(self) -> None:
        """It is always definite. Chebyshev's smoother is faster, but can fail with pores."""
        pc = self._ksp.getPC()
        for smoother in map(pc.getMGSmoother, range(1, pc.getMGLevels())):
            smoother.setType("richardson")
            smoother.getPC().setType("sor")


def _rigid_modes(places: Array) -> Array:
    """Orthonormal translations and rotations, which the coarse levels must be able to follow."""
    dim = places.shape[1]
    modes = [np.broadcast_to(unit, places.shape) for unit in np.eye(dim)]
    for i, j in combinations(range(dim), 2):
        modes.append(np.zeros_like(places))
        modes[-1][:, i], modes[-1][:, j] = -places[:, j], places[:, i]
    return np.linalg.qr(np.reshape(modes, (len(modes), -1)).T)[0].T.copy()


def _vector(values: Array) -> Any:
    return PETSc.Vec().createWithArray(values, comm=PETSc.COMM_SELF)
