"""A family's tree: a part whose geometry is linear in some terms, and that part's mirror images.

An image is laminated to its original across the mirror. So the tree is orthotropic under any law,
and the signs of an orientation tensor's eigenvectors do not matter.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmn.base.physics import Array
from dmn.laws.axes import frames

TreeFields = tuple[Array, Array, Array, Array, Array | None]
"""The leaves' phases and weights, the children, the normals, and any rotations of the leaves."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """The part that is mirrored. Its nodes are numbered as in `Network`."""

    leaf_phase: Array
    log_weights: Array
    """(leaves, terms)"""
    children: Array
    normals: Array
    """(leaves − 1, terms, d): a normal is the sum over the terms, normalised."""
    mirrors: tuple[int, ...]
    """The axes that are mirrored, one after the other. Each doubles the tree."""
    filler: int
    """The index of the phase whose volume fraction is the input."""
    axes: Array | None = None
    """(the filler's leaves, terms, 3): their fibres' directions, which are made as normals are."""

    @property
    def filling(self) -> Array:
        return self.leaf_phase == self.filler

    @cached_property
    def signs(self) -> Array:
        """(images, d): the signs of a normal's components in each mirror image."""
        signs = np.ones((1, self.normals.shape[2]))
        for axis in self.mirrors:
            signs = np.vstack([signs, np.where(np.arange(signs.shape[1]) == axis, -signs, signs)])
        return signs

    @cached_property
    def joins(self) -> Array:
        """The normals of the laminates that join the images, which come last."""
        axes = np.repeat(self.mirrors, 2 ** np.arange(len(self.mirrors))[::-1]).astype(int)
        return np.eye(self.normals.shape[2])[axes]

    @cached_property
    def all_children(self) -> Array:
        """The whole tree's children. Its nodes are the images' leaves, and then their laminates."""
        leaves, count = len(self.leaf_phase), len(self.signs)
        numbers = np.hstack(
            [
                np.arange(count * leaves).reshape(count, -1),
                count * leaves + np.arange(count * (leaves - 1)).reshape(count, -1),
            ]
        )
        roots = np.append(numbers[:, -1], numbers.size + np.arange(count - 2))
        return np.vstack([*numbers[:, self.children], roots[: 2 * count - 2].reshape(-1, 2)])

    def in_terms(self, mixes: Array) -> "Pattern":
        """The pattern whose coefficients are these `mixes` (new terms, terms) of its own."""
        axes = None if self.axes is None else mixes @ self.axes
        return replace(
            self, log_weights=self.log_weights @ mixes.T, normals=mixes @ self.normals, axes=axes
        )

    def part(self, terms: Array, fraction: float) -> tuple[Array, Array]:
        """The part's weights, and its normals before they are normalised."""
        weights, filling = np.exp(self.log_weights @ terms), self.filling
        scales = fraction / weights[filling].sum(), (1 - fraction) / weights[~filling].sum()
        return weights * np.where(filling, *scales), terms @ self.normals

    def tree(self, terms: Array, fraction: float, frame: Array) -> TreeFields:
        """The whole tree, with `frame` as its axes."""
        (weights, normals), count = self.part(terms, fraction), len(self.signs)
        normals = np.vstack([self._images(normals), self.joins]) @ frame.T
        phases, weights = np.tile(self.leaf_phase, count), np.tile(weights / count, count)
        if self.axes is None:
            return phases, weights, self.all_children, normals, None
        rotations = np.tile(np.eye(3), (len(phases), 1, 1))
        rotations[phases == self.filler] = frames(self._images(terms @ self.axes) @ frame.T)
        return phases, weights, self.all_children, normals, rotations

    def _images(self, vectors: Array) -> Array:
        units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        return (units * self.signs[:, None]).reshape(-1, units.shape[1])
