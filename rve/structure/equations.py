"""The linear equations of a Newton step, on all ranks, by MUMPS."""

import importlib
from collections.abc import Iterable, Sequence
from typing import Any

from rve.dns.fem import compat  # isort: skip

import numpy as np
from petsc4py import PETSc

from dmn.base.physics import Array


class Equations:
    """Vectors are the entries that this rank owns. The `fixed` ones are prescribed."""

    def __init__(self, jacobian: Any, space: Any, fixed: Array, symmetric: bool) -> None:
        self._petsc = importlib.import_module("dolfinx.fem.petsc")
        self._form, self._dim = compat.compile_form(jacobian), space.dofmap.index_map_bs
        self.size = space.dofmap.index_map.size_local * self._dim
        self._fixed = fixed[fixed < self.size].astype(PETSc.IntType)
        self._whole = self._petsc.create_matrix(self._form)
        self._held: Any = None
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


def indicators(supports: Sequence[Array], size: int) -> Array:
    """(supports, size): one at the entries of each support that this rank owns."""
    return np.array([np.isin(np.arange(size), entries) for entries in supports], float)
