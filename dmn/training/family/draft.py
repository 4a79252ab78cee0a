"""A family's tree under construction."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.models.family.pattern import Pattern
from dmn.models.tree.kernels.tree import node_shares
from dmn.models.tree.linear import perpendicular_directions
from dmn.training.fitting.draft import Draft


class FamilyDraft(NamedTuple):
    """An `Editable` tree, whose parameters are those of a `Draft` once for each polynomial term."""

    constant: Draft
    """The mirrored part of the tree, as it is where all terms but the first are zero."""
    weight_slopes: Array
    """The other terms' coefficients (leaves, terms − 1) in the log weights."""
    normal_slopes: Array
    """The other terms' coefficients (leaves − 1, terms − 1, d) in the normals."""
    mirrors: tuple[int, ...]
    filler: int
    fraction: float
    """`constant` is kept at this filler fraction, so a new layer gets about its given volume."""
    normal_axes: Array
    """For each axis, 1 if a normal may have a part along it."""
    fibre_axes: Array | None
    """As `Pattern.axes`, with a first term of unit length."""

    @classmethod
    def of(cls, pattern: Pattern, fraction: float, normal_axes: Array) -> FamilyDraft:
        weights, normals = pattern.part(np.eye(pattern.log_weights.shape[1])[0], fraction)
        unit = pattern.normals / np.linalg.norm(normals, axis=1)[:, None, None]
        constant = Draft(pattern.leaf_phase, weights, pattern.children, unit[:, 0])
        slopes = pattern.log_weights[:, 1:], unit[:, 1:]
        axes = pattern.axes
        axes = None if axes is None else axes / np.linalg.norm(axes[:, :1], axis=2, keepdims=True)
        return cls(constant, *slopes, pattern.mirrors, pattern.filler, fraction, normal_axes, axes)

    @property
    def leaf_phase(self) -> Array:
        return self.constant.leaf_phase

    @property
    def leaves(self) -> int:
        return self.constant.leaves

    def pattern(self) -> Pattern:
        tree = self.constant
        log_weights = np.column_stack([np.log(tree.weights), self.weight_slopes])
        normals = self.vectors()[: self.leaves - 1]
        return Pattern(
            tree.leaf_phase,
            log_weights,
            tree.children,
            normals,
            self.mirrors,
            self.filler,
            self.fibre_axes,
        )

    def vectors(self) -> Array:
        """The coefficients (vectors, terms, d) of the normals, and then of any fibres' axes."""
        normals = np.concatenate([self.constant.normals[:, None], self.normal_slopes], axis=1)
        return normals if self.fibre_axes is None else np.concatenate([normals, self.fibre_axes])

    def directions(self) -> Array:
        """The directions (vectors, d − 1, d) in which a step moves each term of those `vectors`."""
        return perpendicular_directions(self.vectors()[:, 0]) * self.normal_axes

    def moved(self, step: Array) -> FamilyDraft:
        old, directions = self.pattern(), self.directions()
        by_term = step.reshape(old.log_weights.shape[1], -1)
        angles = by_term[:, self.leaves :].reshape(-1, *directions.shape[:2])
        log_weights = old.log_weights + by_term[:, : self.leaves].T
        log_weights[:, 0] = log_weights[:, 0].clip(-20)
        vectors = self.vectors() + angles.swapaxes(0, 1) @ directions
        normals, axes = np.split(vectors, [self.leaves - 1])
        moved = replace(
            old, log_weights=log_weights, normals=normals, axes=axes if len(axes) else None
        )
        return self.of(moved, self.fraction, self.normal_axes)

    def with_layer(self, node: int, phase: int, normal: Array, fraction: float) -> FamilyDraft:
        """The new layer's weight varies as that of its node does, and its normal is constant."""
        tree, normal = self.constant, normal * self.normal_axes
        columns = (tree.weights * slopes for slopes in (1, *self.weight_slopes.T))
        weight, *moments = (node_shares(tree.children, column)[0][node] for column in columns)
        normal, axes = normal / np.linalg.norm(normal), self.fibre_axes
        if axes is not None and phase == self.filler:
            axes = np.concatenate([axes, np.zeros_like(axes[:1])])
            # New fibres lie in their layer, as near to the main direction as they can.
            along = np.array([1, 0.1, 0.01])
            along -= (along @ normal) * normal
            axes[-1, 0] = along / np.linalg.norm(along)
        return self._replace(
            constant=tree.with_layer(node, phase, normal, fraction),
            fibre_axes=axes,
            weight_slopes=np.vstack([self.weight_slopes, np.divide(moments, weight)]),
            normal_slopes=np.insert(self.normal_slopes, max(node - self.leaves + 1, 0), 0, axis=0),
        )

    def without_leaf(self, leaf: int) -> FamilyDraft:
        parent = np.argwhere(self.constant.children == leaf)[0, 0]
        axes, filling = self.fibre_axes, self.leaf_phase == self.filler
        return self._replace(
            constant=self.constant.without_leaf(leaf),
            fibre_axes=None if axes is None else axes[np.flatnonzero(filling) != leaf],
            weight_slopes=np.delete(self.weight_slopes, leaf, axis=0),
            normal_slopes=np.delete(self.normal_slopes, parent, axis=0),
        )
