"""A deep material network: a binary tree of laminates whose leaves are the phases."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.base.physics import Array, Physics, check_rotations, conduction, mechanics
from dmn.kernels.packs import pack, unpack
from dmn.kernels.system import Sizes
from dmn.laws.mixture import Mixture
from dmn.models.files import read_model
from dmn.models.interface import Arrangement, Model
from dmn.models.tree.file import FORMAT, tree_fields, write_tree
from dmn.models.tree.kernels.tree import Tree
from dmn.models.tree.linear import NOTHING, localize, numpy_sweep, sweep, tree_of


@dataclass(frozen=True, eq=False, repr=False)
class Network(Model):
    """A tree of laminates. With L leaves, nodes 0 to L − 1 are these and node L + k is laminate k.

    Children come before their parent, so the root is last. Weights and normals are normalised.
    """

    dim: int
    phases: tuple[str, ...]
    leaf_phase: Array
    """(L,) indices into `phases`."""
    weights: Array
    """(L,) volume fractions."""
    children: Array
    """(L − 1, 2) node indices."""
    normals: Array
    """(L − 1, dim), in the cell's axes."""
    rotations: Array | None = None
    """(L, dim, dim), whose columns are the leaves' material axes."""
    meta: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        mechanics(self.dim)
        phase, weights = np.array(self.leaf_phase, dtype=int), np.array(self.weights, dtype=float)
        children = np.array(self.children, dtype=int).reshape(-1, 2)
        normals = np.array(self.normals, dtype=float).reshape(-1, self.dim)
        leaves = len(phase)
        if weights.shape != phase.shape or not len(children) == len(normals) == leaves - 1:
            raise InputError("L leaves need L weights, L − 1 pairs of children and L − 1 normals")
        if phase.min() < 0 or phase.max() >= len(self.phases):
            raise InputError("a leaf's phase is not among the network's phases")
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise InputError("the leaves' weights must be positive and finite")
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        if not (np.isfinite(lengths) & (lengths > 0)).all():
            raise InputError("the normals must be finite and not zero")
        ordered = (children < leaves + np.arange(leaves - 1)[:, None]).all()
        if not ordered or not np.array_equal(np.sort(children, None), np.arange(2 * leaves - 2)):
            raise InputError("every node but the last must have one parent, which comes after it")
        arrays = {
            "leaf_phase": phase,
            "weights": weights / weights.sum(),
            "children": children,
            "normals": normals / lengths,
        }
        if self.rotations is not None:
            arrays["rotations"] = np.array(self.rotations, dtype=float)
            check_rotations(arrays["rotations"], self.dim)
            if arrays["rotations"].shape[:-2] != (leaves,):
                raise InputError("there must be one rotation for each leaf")
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "phases", tuple(self.phases))

    @classmethod
    def load(cls, path: PathLike) -> Network:
        """Read a network file or, if there is no such file, the shipped network of that name."""
        return read_model(path, {FORMAT: cls.from_content})

    @classmethod
    def from_content(cls, content: dict[str, Any]) -> Network:
        return cls(*tree_fields(content))

    def save(self, path: PathLike) -> None:
        write_tree(self, path)

    @property
    def leaves(self) -> int:
        return len(self.weights)

    @property
    def node_weights(self) -> Array:
        """(2 L − 1,) each node's share of the volume."""
        return self.tree.weight

    @cached_property
    def tree(self) -> Tree:
        """The tree as the kernels read it, at small strain."""
        return tree_of(self, mechanics(self.dim))

    @cached_property
    def depth(self) -> int:
        depths = [0] * self.leaves
        for first, second in self.children.tolist():
            depths.append(1 + max(depths[first], depths[second]))
        return depths[-1]

    @property
    def point_phase(self) -> Array:
        return self.leaf_phase

    @property
    def extent(self) -> dict[str, int]:
        return {"leaves": self.leaves, "depth": self.depth}

    def arranged(self, mixture: Mixture, space: Physics, every_point: bool) -> Arrangement:
        sizes = Sizes(2 * self.leaves - 1, self.normals.size, self.normals.size * space.size)
        tree = self.tree if space == mechanics(self.dim) else tree_of(self, space)
        return Arrangement(self.leaf_phase, self.weights, self.rotations, tree, sizes)

    def seen_from(self, axes: Array) -> Network:
        return replace(self, normals=self.normals @ axes, **self.rotated_fields(axes))

    def stiffness(self, phases: Array) -> Array:
        return _effective(mechanics(self.dim), self.tree, phases)

    def conductivity(self, phases: Array) -> Array:
        return _effective(physics := conduction(self.dim), tree_of(self, physics), phases)

    def complex_stiffness(self, phases: Array) -> Array:
        return numpy_sweep(self.tree, phases)

    def localize(self, phases: Array) -> tuple[Array, Array]:
        return localize(self.dim, self.tree, phases)[:2]


def _effective(physics: Physics, tree: Tree, phases: Array) -> Array:
    packed = pack(phases)
    result = np.empty_like(packed[:, 0], order="C")
    sweep(physics, tree, packed, NOTHING, result)
    return unpack(result, len(phases))
