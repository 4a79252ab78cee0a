"""The mean dilatation at finite strain (the F-bar method), from an energy.

A point's law is given F̄ = (θ/J)^(1/d) F, where θ is the projection of J = det F. That alone would
let a point shrink to nothing at no cost, so κ (J/θ − 1 − ln J/θ) joins the law's energy. In
elements that are not projected θ is J, and nothing changes.
"""

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.kernels.algebra import determinant, dot
from dmn.kernels.blocks import rows, scratch
from dmn.kernels.jit import compiled
from dmn.kernels.point import Dims, kernel_dims
from rve.dns.fem.dilatation import Projection, VolumeTerms

BARRIER = 0.2
"""κ, which keeps a point of rubber from collapsing, is this share of the shear modulus."""


class FBar:
    """F̄ and the volumes at all points. An inverted point gives NaN."""

    def __init__(
        self,
        physics: Physics,
        F: Array,
        projection: Projection | None,
        projected: Array | None = None,
    ) -> None:
        """`projected` stands in for θ, where that is an unknown of its own."""
        self.physics, self.projection = physics, projection
        self.volume, self.cofactor = _volumes(kernel_dims(physics, 1), F)
        self.projected = self.project(self.volume) if projected is None else projected
        with np.errstate(invalid="ignore"):
            self.scale = (self.projected / self.volume) ** (1 / physics.dim)
        self.modified = F * self.scale[:, None]

    def modified_change(self, change: Array) -> Array:
        """The change of F̄ under a change of F, to first order."""
        volume = np.einsum("pi,pi->p", self.cofactor, change)
        swelling = (self.project(volume) / self.projected - volume / self.volume) / self.physics.dim
        return self.scale[:, None] * change + swelling[:, None] * self.modified

    def project(self, values: Array) -> Array:
        return values - self.projection.excess(values) if self.projection else values


class Response:
    """The stress and tangent that belong to F, from those that the laws give at F̄."""

    def __init__(self, points: FBar, stress: Array, tangent: Array, barrier: Array) -> None:
        self.points, self._laws, self._barrier = points, (stress, tangent), barrier
        J, theta = points.volume, points.projected
        kirchhoff = np.einsum("pi,pi->p", stress, points.modified) / points.physics.dim
        self._mean_stress = kirchhoff - barrier * (J / theta - 1)
        self.pressure = points.project(self._mean_stress / theta)
        """The mean Cauchy stress, which is positive in tension."""
        excess = self.pressure - self._mean_stress / J
        self.stress = points.scale[:, None] * stress + excess[:, None] * points.cofactor

    def linearized(self, pressure: Array) -> tuple[Array, VolumeTerms]:
        """The tangent with `pressure` in its geometric stiffness; exact for `self.pressure`.

        In elements that are not projected, the `coupling` is the pressure's derivative by F.
        """
        fbar, (stress, tangent), projection = self.points, self._laws, self.points.projection
        active = projection.active if projection else np.zeros(len(stress), bool)
        J, theta = fbar.volume, fbar.projected
        scalars = J, theta, fbar.scale, self._mean_stress, self._barrier, pressure
        vectors = fbar.modified, fbar.cofactor, stress
        dims = kernel_dims(fbar.physics, 1)
        tangent, coupling, bulk = _linearized(dims, active, scalars, vectors, tangent)
        return tangent, VolumeTerms(fbar.cofactor, coupling, bulk)


@compiled
def _volumes(dims: Dims, F: Array) -> tuple[Array, Array]:
    J, cofactors, d = np.empty(len(F)), np.empty_like(F), len(dims.space)
    local, cofactor = scratch(0.0, (dims.space, dims.space)), scratch(0.0, (dims.space, dims.space))
    for point in range(len(F)):
        for k, place in enumerate(dims.strain):
            local[place // d, place % d] = F[point, k]
        J[point] = determinant(local, cofactor)
        for k, place in enumerate(dims.strain):
            cofactors[point, k] = cofactor[place // d, place % d]
    return J, cofactors


@compiled
def _linearized(
    dims: Dims, active: Array, scalars: tuple[Array, ...], vectors: tuple[Array, ...], A: Array
) -> tuple[Array, Array, Array]:
    """The energy's second derivatives by F and θ, plus the pressure times those of J."""
    m, d = dims.strain, len(dims.space)
    tangent, coupling, bulk = np.empty_like(A), np.empty_like(vectors[0]), np.empty(len(A))
    H, inverse, v = scratch(0.0, (m,)), scratch(0.0, (dims.space, dims.space)), scratch(0.0, (m,))
    for point in range(len(A)):
        J, theta, scale = scalars[0][point], scalars[1][point], scalars[2][point]
        mean, barrier, pressure = scalars[3][point], scalars[4][point], scalars[5][point]
        F, P = rows(vectors[0], 0.0, (m,))[point], rows(vectors[2], 0.0, (m,))[point]
        for i, place in enumerate(m):
            H[i] = inverse[place // d, place % d] = vectors[1][point, i] / J
            # The mean Kirchhoff stress's derivative by F̄.
            v[i] = (dot(rows(A, 0.0, (m, m))[point, i], F) + P[i]) / d
        c = dot(v, F) / d + barrier * J / theta if active[point] else mean
        bulk[point] = (c - mean) / theta**2
        for i in range(len(m)):
            coupling[point, i] = (scale * v[i] - c * H[i]) / theta
            # The part that acts through θ is taken out of the derivative by F.
            v[i] = (scale * v[i] - 0.5 * (c + mean) * H[i]) * active[point]
        for i, row in enumerate(m):
            for j, column in enumerate(m):
                crossed = inverse[row // d, column % d] * inverse[column // d, row % d]
                geometric = (pressure * J - mean) * (H[i] * H[j] - crossed)
                tangent[point, i, j] = (
                    scale**2 * A[point, i, j] - v[i] * H[j] - H[i] * v[j] + geometric
                )
    return tangent, coupling, bulk
