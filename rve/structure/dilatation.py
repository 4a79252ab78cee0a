"""Elements of a part that do not lock: the composite is given each one's mean change of volume.

At finite strain that volume is an unknown of Newton's method, which follows the linearised one. So
the composite never meets the pressure that a step's second-order change of volume would raise.
"""

from collections.abc import Callable
from typing import Any

from rve.dns.fem import compat  # isort: skip

import numpy as np
import ufl
from dolfinx import fem

from dmn.base.physics import Array, Physics, symmetric
from rve.dns.fem.dilatation import Projection
from rve.dns.fem.f_bar import BARRIER, FBar, Response
from rve.dns.fem.forms import ElementForces


class MeanDilatation:
    """It serves the points of the mesh's `cells`. Fields have a row for each of those."""

    def __init__(self, u: Any, physics: Physics, rule: int, cells: Array, shear: float) -> None:
        space, self._physics, self._cells = u.function_space, physics, cells
        mesh, shape = space.mesh, space.mesh.topology.cell_type.name
        points, weights = compat.quadrature_rule(shape, rule)
        volumes = compat.evaluate(fem.Expression(ufl.JacobianDeterminant(mesh), points), mesh)
        weights = np.abs(volumes).reshape(-1, len(points))[cells] * weights
        degree, simplex = compat.degree_of(space), shape in ("triangle", "tetrahedron")
        self.locks = degree == 1 and simplex
        linear = degree > 1 and not simplex and len(points) > physics.dim + 1
        self._projection = Projection(weights, points, np.ones(len(cells), bool), linear)
        self._forces = ElementForces(mesh, degree, rule, physics)
        self._barrier = np.full(weights.size, BARRIER * shear)
        self.nodes = compat.element_nodes(space)[cells]
        self.last: tuple[Array, FBar] | None = None
        """The last F and its volumes, about which the next volume is linearised."""

    def respond(
        self, strain: Array, law: Callable[[Array], tuple[Array, Array]]
    ) -> tuple[Array, Array]:
        """The stress, and the tangent's part within a point. `law` gives the composite's."""
        physics, projection = self._physics, self._projection
        if not physics.finite:
            stress, tangent = law(projection.with_mean_trace(strain, physics))
            local, self._terms = projection.split(symmetric(tangent), physics)
            return projection.with_mean_trace(stress, physics), local + tangent - symmetric(tangent)
        volume = None
        if self.last:
            before, points = self.last
            volume = projection(points.volume + np.sum(points.cofactor * (strain - before), axis=1))
        points = FBar(physics, strain, projection, volume)
        stress, tangent = law(points.modified)
        response, self.last = (
            Response(points, stress, symmetric(tangent), self._barrier),
            (strain, points),
        )
        local, self._terms = response.linearized(response.pressure)
        gap, (cofactor, coupling, bulk) = projection(points.volume) - points.projected, self._terms
        closing = coupling * gap[:, None] + cofactor * projection(bulk * gap)[:, None]
        return response.stress + closing, local + tangent - symmetric(tangent)

    def element_matrices(self) -> Array:
        """The rest of the last tangent (cells, unknowns, unknowns), in the order of `nodes`."""
        left, right = self._projection.factors(self._terms, lambda P: self._forces(P, self._cells))
        return 2 * symmetric(left.swapaxes(1, 2) @ right)
