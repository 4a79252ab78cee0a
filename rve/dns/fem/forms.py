"""The pieces of a weak form whose stress and tangent are given at quadrature points."""

from typing import Any

from rve.dns.fem import compat  # isort: skip

import numpy as np
import ufl
from dolfinx import fem

from dmn.base.physics import Array, Physics


def as_strain(gradient: Any, physics: Physics) -> Any:
    """The Mandel strain of a displacement's gradient or, at finite strain, F − I.

    On a cross-section, the gradient has no column for z.
    """
    components = [
        sum(float(basis[i, j]) * gradient[int(i), int(j)] for i, j in np.argwhere(basis))
        for basis in physics.basis[:, :, : gradient.ufl_shape[1]]
    ]
    return ufl.as_vector(components)


def gradient_above_mean(u: Any, offset: Any) -> Any:
    """The gradient of u minus its mean, at `offset` from the centre of a pixel or voxel."""
    excess = ufl.dot(ufl.grad(ufl.grad(u)), offset)
    if len(u) == 3:
        across = ufl.as_vector([offset[(j + 1) % 3] * offset[(j + 2) % 3] for j in range(3)])
        excess -= ufl.outer(u.dx(0, 1, 2), across)
    return excess


def quadrature_fields(mesh: Any, shape: str, degree: int, m: int) -> tuple[Any, Any, Any, Any]:
    """Functions for the stress and the flat tangent, the tangent as a matrix, and their measure."""
    stress = fem.Function(compat.quadrature_space(mesh, shape, degree, m))
    tangent = fem.Function(compat.quadrature_space(mesh, shape, degree, m * m))
    matrix = ufl.as_matrix([[tangent[i * m + j] for j in range(m)] for i in range(m)])
    dx = ufl.dx(mesh, metadata={"quadrature_degree": degree, "quadrature_rule": "default"})
    return stress, tangent, matrix, dx


class ElementForces:
    """∫ Bᵀ σ of each element by itself, times `scale`, for Lagrange elements of this degree."""

    def __init__(
        self, mesh: Any, degree: int, rule: int, physics: Physics, scale: float = 1.0
    ) -> None:
        shape, self._dim, self._scale = mesh.topology.cell_type.name, physics.dim, scale
        self._stress, _, _, dx = quadrature_fields(mesh, shape, rule, physics.size)
        space = compat.vector_space(mesh, shape, degree, physics.dim, continuous=False)
        strain = as_strain(ufl.grad(ufl.TestFunction(space)), physics)
        self._form = compat.compile_form(ufl.dot(self._stress, strain) * dx)
        self._nodes = compat.element_nodes(space)

    def __call__(self, stress: Array, elements: Any = slice(None)) -> Array:
        """(elements, unknowns), from the stress at these elements' points; zero in a ghost."""
        by_element = self._stress.x.array.reshape(len(self._nodes), -1)
        by_element[elements] = stress.reshape(-1, by_element.shape[1])
        forces = fem.assemble_vector(self._form).array.reshape(-1, self._dim)[self._nodes[elements]]
        return self._scale * forces.reshape(len(forces), self._nodes.shape[1] * self._dim)
