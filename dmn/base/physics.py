"""What a problem is solved for, and how its tensors are stored as vectors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmn.base.errors import InputError

Array = NDArray[Any]

_COMPONENTS = {
    (2, False): "11 22 12",
    (3, False): "11 22 33 23 13 12",
    (2, True): "11 22 12 21",
    (3, True): "11 22 33 23 32 13 31 12 21",
}
MANDEL_OF_LAWS = {2: ("11", "22", "33", "12"), 3: ("11", "22", "33", "23", "13", "12")}
"""The components that small-strain laws work on, by the dimension."""
IN_PLANE = [0, 1, 5]  # The indices of 11, 22 and 12 in a 3D Mandel vector.
WITH_THICKNESS = [0, 1, 2, 5]  # The indices of 11, 22, 33 and 12.


@dataclass(frozen=True)
class Physics:
    """Small strain, finite strain or conduction. A vector of it has m components.

    Small strain has Mandel vectors, and finite strain all of F and P. In conduction the unknown is
    a scalar such as the temperature: "strain" is then its gradient, "stress" the negative flux,
    and "stiffness" the conductivity.
    """

    dim: int
    finite: bool
    components: tuple[str, ...]
    scalar: bool = False

    @property
    def unknowns(self) -> int:
        """The number of unknowns at a node."""
        return 1 if self.scalar else self.dim

    def with_thickness(self) -> Physics:
        """Plane strain as structural codes have it: all points share a last component, 33."""
        return replace(self, components=(*self.components, "33"))

    @cached_property
    def free_in_a_shell(self) -> Array:
        """In 3D, the components whose stress acts on a plane z = constant: 33, 23 and 13."""
        return np.array([column == 2 for _, column in self.pairs])

    @cached_property
    def has_thickness(self) -> bool:
        return self.dim == 2 and "33" in self.components

    @cached_property
    def of_laws(self) -> Physics:
        """The physics that laws are compiled for. At finite strain they give P33 only in 3D."""
        return mechanics(3 if self.has_thickness and self.finite else self.dim, self.finite)

    @cached_property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """For each component: which unknown it differentiates, and along which axis."""
        rows = (0 if self.scalar else int(name[0]) - 1 for name in self.components)
        return tuple(zip(rows, (int(name[-1]) - 1 for name in self.components), strict=True))

    @property
    def mandel(self) -> bool:
        """Whether only the symmetric part of the gradient counts."""
        return not (self.finite or self.scalar)

    @cached_property
    def size(self) -> int:
        return len(self.components)

    @cached_property
    def strain_names(self) -> tuple[str, ...]:
        return tuple(("F" if self.finite else "e") + name for name in self.components)

    @cached_property
    def stress_names(self) -> tuple[str, ...]:
        return tuple(("P" if self.finite else "s") + name for name in self.components)

    @cached_property
    def scale(self) -> Array:
        """The factors from plain tensor components to a vector's entries: √2 for Mandel shear."""
        return np.array([np.sqrt(2) if self.mandel and i != j else 1.0 for i, j in self.pairs])

    @cached_property
    def identity(self) -> Array:
        return np.array([float(i == j and not self.scalar) for i, j in self.pairs])

    @cached_property
    def undeformed(self) -> Array:
        """The strain vector at rest: zero, or F = I."""
        return self.identity * self.finite

    @cached_property
    def basis(self) -> Array:
        """Orthonormal gradients (m, unknowns, d), whose coefficients make up a vector.

        In 2D, that of the component 33 is zero.
        """
        basis = np.zeros((self.size, 3, 3))
        for k, (i, j) in enumerate(self.pairs):
            basis[k, i, j] = 1 / self.scale[k]
            if self.mandel:
                basis[k, j, i] = basis[k, i, j]
        return basis[:, : self.unknowns, : self.dim].copy()

    @cached_property
    def of_gradient(self) -> Array:
        """The matrix (m, d²) that maps a gradient, in the order of F, to this physics' vector."""
        return self.to_vector(mechanics(self.dim, True).basis).T

    def to_vector(self, tensor: Array) -> Array:
        return np.einsum("kij,...ij->...k", self.basis, tensor)

    def to_tensor(self, vector: Array) -> Array:
        return np.einsum("kij,...k->...ij", self.basis, vector)

    def strain_measure(self, strain: Array) -> Array:
        """The strain as a Mandel vector; given F, the logarithmic strain ½ ln FᵀF."""
        if not self.finite:
            return strain
        F = self.to_tensor(strain)
        return mechanics(self.dim).to_vector(matrix_function(np.log, F.swapaxes(-1, -2) @ F) / 2)

    def deformation(self, strain: Array) -> Array:
        """The small strain or, given F, the Biot strain U − I, which no rotation changes."""
        # A measured curve may lack components of F, and then F − I has to serve.
        if not (self.finite and np.isfinite(strain).all()):
            return strain - self.undeformed
        F = self.to_tensor(strain)
        U = matrix_function(lambda squares: np.sqrt(np.abs(squares)), F.swapaxes(-1, -2) @ F)
        return self.to_vector(U) - self.identity

    def jump_operator(self, normals: Array) -> Array:
        """N (..., m, unknowns), such that N a is the vector of a ⊗ n."""
        flat = normals @ self.basis.reshape(-1, self.dim).T
        return flat.reshape(*normals.shape[:-1], self.size, self.unknowns)

    def rotation(self, axes: Array) -> Array:
        """Q (..., m, m), which rotates a vector from the columns of `axes` to global axes."""
        if self.scalar:
            return np.array(axes, float)
        d = self.dim
        outer = axes[..., :, None, :, None] * axes[..., None, :, None, :]
        flat = self.basis.reshape(self.size, d * d)
        Q = flat @ outer.reshape(*axes.shape[:-2], d * d, d * d) @ flat.T
        if self.has_thickness:
            Q[..., -1, -1] = 1
        return Q


@cache
def mechanics(dim: int, finite: bool = False) -> Physics:
    if dim not in (2, 3):
        raise InputError(f"the dimension must be 2 or 3, not {dim}")
    return Physics(dim, finite, tuple(_COMPONENTS[dim, finite].split()))


@cache
def conduction(dim: int) -> Physics:
    """Of heat, of current, or of a diffusing substance."""
    return Physics(mechanics(dim).dim, False, tuple("123"[:dim]), scalar=True)


def elasticity(size: int) -> Physics:
    """Small strain in 2D or in 3D, for a matrix of this size that is known to be a stiffness."""
    if size not in (3, 6):
        raise InputError(f"a stiffness is 3 × 3 in 2D and 6 × 6 in 3D, not {size} × {size}")
    return mechanics(2 if size == 3 else 3)


def plane_rotation(angle: Any) -> Array:
    """Axes (..., 2, 2) rotated anticlockwise by `angle`, in radians."""
    c, s = np.cos(angle), np.sin(angle)
    return np.stack([np.stack([c, -s], -1), np.stack([s, c], -1)], -2)


def check_rotations(axes: Array, dim: int) -> None:
    if axes.shape[-2:] != (dim, dim) or not np.allclose(
        axes @ axes.swapaxes(-1, -2), np.eye(dim), rtol=0, atol=1e-5
    ):
        raise InputError(f"a rotation must be a {dim} × {dim} matrix with orthonormal columns")


def check_stiffness(stiffness: Array, name: str = "the stiffness") -> None:
    """Refuse matrices (..., m, m) that are not finite, symmetric and positive definite."""

    def refuse(bad: Array, cause: str) -> None:
        if bad.any():
            place = f" of sample {np.argwhere(bad)[0][0]}" if bad.ndim else ""
            raise InputError(f"{name}{place} {cause}")

    refuse(~np.isfinite(stiffness).all(axis=(-2, -1)), "holds NaN or infinity")
    skew = np.abs(stiffness - stiffness.swapaxes(-1, -2)).max(axis=(-2, -1))
    refuse(skew > 1e-5 * np.abs(stiffness).max(axis=(-2, -1)), "is not symmetric")
    refuse(
        np.linalg.eigvalsh(stiffness)[..., 0] <= 0,
        "is not positive definite; check the moduli and Poisson's ratios",
    )


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.swapaxes(-1, -2)) / 2


def matrix_function(function: Callable[[Array], Array], matrices: Array) -> Array:
    """Apply a function to the eigenvalues of symmetric matrices."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
