"""A network under construction: its parameters, and the edits that grow and prune it."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from dmn.base.physics import Array, mechanics
from dmn.models.tree.kernels.tree import Tree
from dmn.models.tree.linear import perpendicular_directions, tree_of
from dmn.models.tree.network import Network

_SMALLEST_WEIGHT = 1e-9
TINY_FRACTION = 1e-5
"""Layers of this fraction are so thin that many can be tried in one tree."""


class Editable(Protocol):
    """A tree that can be fitted, grown and pruned; `Draft` explains the methods."""

    @property
    def leaf_phase(self) -> Array: ...

    @property
    def leaves(self) -> int: ...

    def moved(self, step: Array) -> Self: ...

    def with_layer(self, node: int, phase: int, normal: Array, fraction: float) -> Self: ...

    def without_leaf(self, leaf: int) -> Self: ...


AnyDraft = TypeVar("AnyDraft", bound=Editable)


class Draft(NamedTuple):
    """Nodes are numbered as in `Network`, and the weights sum to one."""

    leaf_phase: Array
    weights: Array
    children: Array
    normals: Array
    rotations: Array | None = None
    """The leaves' axes, which are kept as they are."""

    @classmethod
    def of(cls, network: Network) -> Draft:
        return cls(*(getattr(network, name) for name in cls._fields))

    @property
    def leaves(self) -> int:
        return len(self.weights)

    def linear(self) -> Tree:
        return tree_of(self, mechanics(self.normals.shape[1]))

    def moved(self, step: Array) -> Draft:
        """The tree after a step, which holds the log weights and then the angles of each normal."""
        weights = np.maximum(self.weights * np.exp(step[: self.leaves]), _SMALLEST_WEIGHT)
        directions = perpendicular_directions(self.normals)
        angles = step[self.leaves :].reshape(*directions.shape[:2], 1)
        normals = self.normals + (angles * directions).sum(axis=1)
        normals /= np.sqrt((normals * normals).sum(axis=1, keepdims=True))
        return self._replace(weights=weights / weights.sum(), normals=normals)

    def with_layer(self, node: int, phase: int, normal: Array, fraction: float) -> Draft:
        """The tree with a new leaf laminated onto `node`, taking `fraction` of its volume."""
        leaves = self.leaves
        position = max(node - leaves + 1, 0)
        inside = np.zeros(2 * leaves - 1, dtype=bool)
        inside[node] = True
        for k in reversed(range(position)):
            inside[self.children[k]] = inside[leaves + k]
        moved = fraction * self.weights * inside[:leaves]

        old = np.arange(2 * leaves - 1)
        number = old + (old >= leaves) + (old >= leaves + position)
        pair = leaves, number[node]
        number[node] = leaves + 1 + position
        return Draft(
            np.append(self.leaf_phase, phase),
            np.append(self.weights - moved, moved.sum()),
            np.insert(number[self.children], position, pair, axis=0),
            np.insert(self.normals, position, normal, axis=0),
            self._rotations_with(phase),
        )

    def _rotations_with(self, phase: int) -> Array | None:
        """A new leaf has the axes that all leaves of its phase share, or else the cell's."""
        if self.rotations is None:
            return None
        axes = self.rotations[self.leaf_phase == phase]
        shared = len(axes) > 0 and (axes == axes[0]).all()
        return np.vstack([self.rotations, axes[:1] if shared else [np.eye(axes.shape[1])]])

    def without_leaf(self, leaf: int) -> Draft:
        """The leaf's sibling takes their parent's place."""
        position, side = np.argwhere(self.children == leaf)[0]
        old, parent = np.arange(2 * self.leaves - 1), self.leaves + position
        number = old - (old > leaf) - (old > parent)
        number[parent] = number[self.children[position, 1 - side]]
        weights = np.delete(self.weights, leaf)
        return Draft(
            np.delete(self.leaf_phase, leaf),
            weights / weights.sum(),
            number[np.delete(self.children, position, axis=0)],
            np.delete(self.normals, position, axis=0),
            None if self.rotations is None else np.delete(self.rotations, leaf, axis=0),
        )


def with_layers(draft: AnyDraft, layers: Array, normals: Array, fractions: Any) -> AnyDraft:
    """`with_layer` for each row (node, phase). The nodes are numbered as they are now."""
    nodes, phases = np.array(layers).T
    for index, fraction in enumerate(np.broadcast_to(fractions, len(nodes))):
        node, leaves = nodes[index], draft.leaves
        draft = draft.with_layer(node, phases[index], normals[index], fraction)
        nodes += (nodes >= leaves) * 1 + (nodes >= max(node + 1, leaves))
    return draft


def single_leaf(phase: int, dim: int) -> Draft:
    return Draft(np.array([phase]), np.ones(1), np.empty((0, 2), dtype=int), np.empty((0, dim)))
