"""The mean dilatation: each element's change of volume is projected on a few pressure modes.

The modes are a constant or, in quadratic quadrilaterals and hexahedra, the linear functions. With
fewer constraints of volume than it has points, an element does not lock (the B-bar method).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_matrix

from dmn.base.physics import Array, Physics


class VolumeTerms(NamedTuple):
    """The part of a tangent that acts through the projected volume θ, with a row for each point."""

    gradient: Array
    """The derivative of the point's volume by its strain."""
    coupling: Array
    """The energy's second derivative by the strain and θ."""
    bulk: Array
    """The energy's second derivative by θ."""


class Projection:
    def __init__(
        self, weights: Array, reference_points: Array, chosen: Array, linear: bool
    ) -> None:
        """`weights` is (elements, points), and only the `chosen` elements are projected."""
        count, points = weights.shape
        functions = np.column_stack([np.ones(points), reference_points])[:, : None if linear else 1]
        gram = np.einsum("eq,qk,ql->ekl", weights, functions, functions)
        self.modes = functions @ np.linalg.inv(np.linalg.cholesky(gram)).swapaxes(1, 2)
        """(elements, points, modes): orthonormal under the weights, or zero if not chosen."""
        self.modes[~chosen] = 0
        self.weights, self.active = weights, chosen.repeat(points)
        self._to_points = bsr_matrix((self.modes, np.arange(count), np.arange(count + 1))).tocsr()
        self._to_modes = self._to_points.T.multiply(weights.ravel()).tocsr()

    def excess(self, values: Array) -> Array:
        """A scalar field minus its projection; zero in the elements that are not projected."""
        return self.active * values - self(values)

    def __call__(self, values: Array) -> Array:
        """The projection of a scalar field; zero in the elements that are not projected."""
        return self._to_points @ (self._to_modes @ values)

    def with_mean_trace(self, tensors: Array, physics: Physics) -> Array:
        """Small strains, or stresses, whose trace is replaced by its projection."""
        excess = self.excess(tensors @ physics.identity) / physics.dim
        tensors = tensors.copy()
        for axis in range(physics.dim):
            tensors[:, axis] -= excess
        return tensors

    def factors(self, terms: VolumeTerms, forces: Callable[[Array], Array]) -> tuple[Array, Array]:
        """L and R (elements, modes, unknowns): the terms add Lᵀ R + Rᵀ L to an element's matrix.

        `forces` integrates stresses over each element.
        """
        modes = self.modes.reshape(self.weights.size, self.modes.shape[2]).T
        volume, coupling = (
            np.stack([forces(mode[:, None] * stress) for mode in modes], axis=1)
            for stress in terms[:2]
        )
        weights = self.weights * terms.bulk.reshape(self.weights.shape)
        bulk = np.einsum("eq,eqk,eql->ekl", weights, self.modes, self.modes)
        return coupling + bulk @ volume / 2, volume

    def split(self, tangent: Array, physics: Physics) -> tuple[Array, VolumeTerms]:
        """Split a small-strain tangent into a part for the point's strain and the terms of θ."""
        one = np.outer(self.active, physics.identity)
        mixed = np.einsum("pij,pj->pi", tangent, one) / physics.dim
        bulk = mixed @ physics.identity / physics.dim
        half = (mixed - bulk[:, None] / 2 * one)[:, :, None] * one[:, None]
        deviatoric = tangent - half - half.swapaxes(1, 2)
        return deviatoric, VolumeTerms(one, mixed - bulk[:, None] * one, bulk)
