"""The linear equations of a Newton step, on all ranks, by MUMPS."""

import importlib
from collections.abc import Iterable, Sequence
from typing import Any

from rve.dns.fem import compat  # isort: skip

import numpy as np
from petsc4py import PETSc

from dmn.base.physics import Array
from rve.mpi import MPI

_ARNOLDI_STEPS = 20


class Equations:
    """Vectors are the entries that this rank owns. The `fixed` ones are prescribed."""

    def __init__(self, jacobian: Any, space: Any, fixed: Array, symmetric: bool) -> None:
        self._petsc = importlib.import_module("dolfinx.fem.petsc")
        self._form, self._dim = compat.compile_form(jacobian), space.dofmap.index_map_bs
        self.size = space.dofmap.index_map.size_local * self._dim
        self._fixed = fixed[fixed < self.size].astype(PETSc.IntType)
        self._whole = self._petsc.create_matrix(self._form)
        self._held: Any = None
        self._comm = space.mesh.comm
        self._solver = PETSc.KSP().create(space.mesh.comm)
        self._solver.setType("preonly")
        self._solver.getPC().setType("cholesky" if symmetric else "lu")
        self._solver.getPC().setFactorSolverType("mumps")
        self._given, self._result = self._whole.createVecs()

    def vector(self, form: Any) -> Array:
        """Assemble a compiled linear form."""
        vector = self._petsc.assemble_vector(form)
        vector.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        values = vector.array.copy()
        vector.destroy()
        return values

    def assemble(self, elements: Iterable[tuple[Array, Array]]) -> None:
        """The Jacobian, plus further matrices of elements, each set with its elements' nodes."""
        self._whole.zeroEntries()
        self._petsc.assemble_matrix(self._whole, self._form)
        for nodes, matrices in elements:
            places = (self._dim * nodes[..., None] + np.arange(self._dim)).reshape(
                matrices.shape[:2]
            )
            places = places.astype(PETSc.IntType)
            if len(places):
                values = matrices.reshape(len(places), -1)
                self._whole.setValuesLocalRCV(places, places, values, PETSc.InsertMode.ADD)
        self._whole.assemble()
        if self._held is None:
            self._held = self._whole.copy()
        self._whole.copy(self._held, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._held.zeroRowsColumns(self._fixed + self._whole.getOwnershipRange()[0])
        self._solver.setOperators(self._held)

    def times(self, vector: Array) -> Array:
        self._given.array[:] = vector
        self._whole.mult(self._given, self._result)
        return np.array(self._result.array)

    def solve(self, force: Array, imposed: Array) -> Array:
        """The step that balances `force` where it is free, and is `imposed` where it is fixed."""
        self._given.array[:] = force - self.times(imposed)
        self._given.array[self._fixed] = imposed[self._fixed]
        self._solver.solve(self._given, self._result)
        return np.array(self._result.array)

    def unstable_mode(self) -> Array | None:
        """A mode of negative stiffness, whose largest entry is 1, if Arnoldi's method finds one."""
        comm, held = self._comm, np.zeros(self.size)
        weights = np.abs(self._whole.getDiagonal().array)
        basis, reduced = list[Array](), np.zeros((_ARNOLDI_STEPS + 1, _ARNOLDI_STEPS))
        vector = self.solve(weights * np.random.default_rng(comm.rank).normal(size=self.size), held)
        size = comm.allreduce(vector @ vector) ** 0.5
        for k in range(_ARNOLDI_STEPS):
            basis.append(vector / size)
            vector = self.solve(weights * basis[-1], held)
            for _ in range(2):
                reduced[: k + 1, k] += (shares := comm.allreduce(np.dot(basis, vector)))
                vector -= shares @ basis
            reduced[k + 1, k] = size = comm.allreduce(vector @ vector) ** 0.5
            if not size > 1e-10 * np.abs(reduced).max():
                break
        values, vectors = np.linalg.eig(np.nan_to_num(reduced[: len(basis), : len(basis)]))
        found = (values.imag == 0) & (size * np.abs(vectors[-1]) < -0.01 * values.real)
        if not found.any():
            return None
        mode = vectors[:, found][:, values[found].real.argmax()].real @ basis
        return np.asarray(mode / comm.allreduce(np.abs(mode).max(initial=0), MPI.MAX))


def indicators(supports: Sequence[Array], size: int) -> Array:
    """(supports, size): one at the entries of each support that this rank owns."""
    return np.array([np.isin(np.arange(size), entries) for entries in supports], float)
