"""The paper's network compression: deleting nodes, reordering, and merging similar subtrees."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from dmn.kernels.descent import Parameters

FRACTION_TOLERANCE = 0.02
ANGLE_TOLERANCE = 0.04
"""As a share of π."""


class _Node(NamedTuple):
    weight: float
    theta: float
    phase: int = -1
    children: tuple[_Node, ...] = ()


def compress(tree: Parameters, tolerance: float = ANGLE_TOLERANCE) -> Parameters:
    """With no `tolerance` in the angles nothing merges, and the network's output is unchanged."""
    leaves = len(tree.z)
    theta = tree.theta.tolist()
    nodes = list(map(_Node, np.maximum(tree.z, 0).tolist(), theta, tree.leaf_phase.tolist()))
    for k, pair in enumerate(tree.children.tolist()):
        first, second = sorted((nodes[child] for child in pair), key=lambda node: -node.weight)
        if second.weight == 0 or _similar(first, second, tolerance):
            only = first if second.weight == 0 else _merged(first, second)
            nodes.append(only._replace(theta=only.theta + theta[leaves + k]))
        else:
            nodes.append(
                _Node(first.weight + second.weight, theta[leaves + k], -1, (first, second))
            )
    return _flatten(nodes[-1])


def _turn(a: _Node, b: _Node) -> float:
    """From a's angle to b's, the short way round the circle of length π."""
    return math.remainder(b.theta - a.theta, math.pi)


def _similar(a: _Node, b: _Node, tolerance: float) -> bool:
    if a.phase != b.phase or abs(_turn(a, b)) >= tolerance * math.pi:
        return False
    return all(
        abs(x.weight / a.weight - y.weight / b.weight) <= FRACTION_TOLERANCE
        and _similar(x, y, tolerance)
        for x, y in zip(a.children, b.children, strict=True)
    )


def _merged(a: _Node, b: _Node) -> _Node:
    children = tuple(map(_merged, a.children, b.children))
    return _Node(a.weight + b.weight, a.theta + _turn(a, b) / 2, a.phase, children)


def _flatten(root: _Node) -> Parameters:
    leaves: list[_Node] = []
    laminates: list[_Node] = []
    pairs: list[list[int]] = []

    def visit(node: _Node) -> int:
        """A leaf's number, or the complement of a laminate's."""
        if not node.children:
            leaves.append(node)
            return len(leaves) - 1
        pairs.append([visit(child) for child in node.children])
        laminates.append(node)
        return ~(len(laminates) - 1)

    visit(root)
    children = np.array(pairs, dtype=int).reshape(-1, 2)
    return Parameters(
        np.where(children < 0, len(leaves) + ~children, children),
        np.array([leaf.phase for leaf in leaves]),
        np.array([leaf.weight for leaf in leaves]),
        np.array([node.theta for node in leaves + laminates]),
    )
