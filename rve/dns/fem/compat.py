"""All that differs between releases of dolfinx."""

import importlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rve.mpi import MPI  # isort: skip

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from scipy.sparse import bsr_matrix, csr_matrix

from dmn.base.disk.cache import cache_folder
from dmn.base.physics import Array
from dmn.kernels.jit import compiled
from rve.cells.meshes.elements import Element, node_order
from rve.dns.fem.form_cache import with_cache

# Debian 12's release, where UFL still defined the elements.
_LEGACY = not hasattr(fem, "functionspace")
if not _LEGACY:
    import basix.ufl
VERSIONS = {"dolfinx": dolfinx.__version__, "basix": basix.__version__}
_JIT = "jit_params" if _LEGACY else "jit_options"
_C_FLAGS = ["-O1", "-fstrict-aliasing", "-ftree-vectorize", "-g0"]
"""Forms run as fast as with -O2, which takes several times as long to compile those of solids."""
# A folder that cannot be made is refused before any work.
cache_folder()
# Importing FFCx diverts every warning into its log.
logging.captureWarnings(False)


def create_mesh(points: Array, elements: Array, element: Element) -> Any:
    """A mesh that belongs to this process alone."""
    dim, lagrange = points.shape[1], _reference_element(element.shape, element.order)
    cells = np.ascontiguousarray(elements[:, node_order(element, lagrange.points)], dtype=np.int64)
    domain = ufl.Mesh(_lagrange(element.shape, element.order, dim, dim))
    if _LEGACY:
        return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, points, domain)
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells=cells, x=points, e=domain)


def vector_space(mesh: Any, shape: str, degree: int, size: int, continuous: bool = True) -> Any:
    space = fem.FunctionSpace if _LEGACY else fem.functionspace
    return space(mesh, _lagrange(shape, degree, mesh.geometry.dim, size, continuous))


def element_nodes(space: Any) -> Array:
    """(elements, nodes): each element's nodes in this function space."""
    nodes = space.dofmap.list.array if _LEGACY else space.dofmap.list
    return np.reshape(nodes, (len(space.mesh.topology.original_cell_index), -1))


def corner_interpolation(space: Any, element: Element) -> tuple[Array, csr_matrix]:
    """Which nodes of a quadratic space are corners, and first-order weights from those to all."""
    places = _reference_element(element.shape, 2).points
    weights = _reference_element(element.shape, 1).tabulate(0, places).reshape(len(places), -1)
    nodes = element_nodes(space)
    corners = np.unique(nodes[:, : element.corners])
    owner, place = np.divmod(np.unique(nodes, return_index=True)[1], len(places))
    row, corner = np.nonzero(weights[place] > 1e-9)
    column = np.searchsorted(corners, nodes[owner[row], corner])
    return corners, csr_matrix((weights[place[row], corner], (row, column)))


def quadrature_space(mesh: Any, shape: str, degree: int, size: int) -> Any:
    """Vectors of `size` entries at the quadrature points, element by element."""
    if _LEGACY:
        cell = mesh.ufl_cell()
        element = ufl.VectorElement("Quadrature", cell, degree, dim=size, quad_scheme="default")
        return fem.FunctionSpace(mesh, element)
    return fem.functionspace(mesh, basix.ufl.quadrature_element(shape, (size,), "default", degree))


def quadrature_rule(shape: str, degree: int) -> tuple[Array, Array]:
    """The points and the weights on the reference element."""
    points, weights = basix.make_quadrature(getattr(basix.CellType, shape), degree)
    return points, weights


def cellwise_space(mesh: Any) -> Any:
    """One number for each element."""
    return (fem.FunctionSpace if _LEGACY else fem.functionspace)(mesh, ("DG", 0))


def degree_of(space: Any) -> int:
    return int(space.ufl_element().degree() if _LEGACY else space.ufl_element().degree)


def compile_form(form: Any) -> Any:
    return _compiled(form.signature(), lambda **options: fem.form(form, **options))


def compile_expression(expression: Any, points: Array) -> Any:
    # Only a form has a signature in all releases of UFL.
    key = (ufl.inner(expression, expression) * ufl.dx).signature(), points.round(9).tolist()
    return _compiled(key, lambda **options: fem.Expression(expression, points, **options))


def evaluate(expression: Any, mesh: Any) -> Array:
    cells = np.arange(len(mesh.topology.original_cell_index), dtype=np.int32)
    return expression.eval(cells) if _LEGACY else expression.eval(mesh, cells)


class Assembler:
    """Assembles one bilinear form again and again."""

    def __init__(self, form: Any) -> None:
        self._form = form
        # The old release's own matrices cannot hold vector-valued unknowns.
        self._module = importlib.import_module("dolfinx.fem.petsc") if _LEGACY else fem
        self._matrix = self._module.assemble_matrix(form)
        _, columns, values = self._compressed_rows()
        self.entries, self._block = len(values), round(np.sqrt(len(values) / len(columns)))

    def values(self) -> Array:
        """The matrix's stored numbers, for the coefficients as they are now."""
        if _LEGACY:
            self._matrix.assemble()
            self._matrix.zeroEntries()
        else:
            self._matrix.data[:] = 0
        self._module.assemble_matrix(self._matrix, self._form)
        return self._compressed_rows()[2]

    def places(self) -> tuple[Array, Array]:
        """The row and the column of each of `values`, which may be stored in blocks."""
        starts, columns, _ = self._compressed_rows()
        block = self._block
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        row_offset, column_offset = np.indices((block, block)).reshape(2, -1)
        entry_rows = (block * rows[:, None] + row_offset).ravel()
        return entry_rows, (block * columns[:, None] + column_offset).ravel()

    def add_products(self, values: Array, nodes: Array, left: Array, right: Array) -> None:
        """Add to `values` each element's leftᵀ right and its transpose.

        Both are (elements, rank, unknowns), in the order of the element's `nodes`.
        """
        starts, columns, _ = self._compressed_rows()
        blocks = values.reshape(-1, self._block, self._block)
        _add_products(starts, columns, blocks, nodes, left, right)

    def sparse(self, values: Array) -> Any:
        """The matrix with these `values`, for SciPy."""
        starts, columns, _ = self._compressed_rows()
        return bsr_matrix((values.reshape(-1, self._block, self._block), columns, starts)).tocsr()

    def _compressed_rows(self) -> Any:
        if not _LEGACY:
            return self._matrix.indptr, self._matrix.indices, self._matrix.data
        self._matrix.assemble()
        return self._matrix.getValuesCSR()


@compiled
def _add_products(
    starts: Array, columns: Array, blocks: Array, nodes: Array, left: Array, right: Array
) -> None:
    size, rank, count = blocks.shape[1], left.shape[1], left.shape[2]
    dim = count // nodes.shape[1]
    for element in range(len(nodes)):
        for i in range(0, count, size):
            row = (dim * nodes[element, i // dim] + i % dim) // size
            for j in range(0, count, size):
                column = (dim * nodes[element, j // dim] + j % dim) // size
                low, high = starts[row], starts[row + 1] - 1
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if columns[middle] < column else (low, middle)
                for k in range(rank):
                    for a in range(size):
                        for b in range(size):
                            blocks[low, a, b] += (
                                left[element, k, i + a] * right[element, k, j + b]
                                + right[element, k, i + a] * left[element, k, j + b]
                            )


def _reference_element(shape: str, degree: int) -> Any:
    kind, variant = getattr(basix.CellType, shape), basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, kind, degree, variant)


def _lagrange(shape: str, degree: int, dim: int, size: int, continuous: bool = True) -> Any:
    family = "Lagrange" if degree and continuous else "DG"
    if _LEGACY:
        return ufl.VectorElement(family, ufl.Cell(shape, dim), degree, dim=size)
    return basix.ufl.element(family, shape, degree, shape=(size,))


def _compiled(key: object, build: Callable[..., Any]) -> Any:
    def build_in(folder: Path) -> Any:
        return build(**{_JIT: {"cache_dir": folder, "cffi_extra_compile_args": _C_FLAGS}})

    return with_cache([VERSIONS, key], build_in)
