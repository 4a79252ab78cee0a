"""The paper's network compression: deleting nodes, reordering, and merging similar subtrees."""

import math

import numpy as np

from dmn.training.paper.descent import Parameters

FRACTION_TOLERANCE = 0.02
ANGLE_TOLERANCE = 0.04
"""Subtrees merge only if their angles differ by less than this share of π."""


def compress(tree: Parameters, tolerance: float = ANGLE_TOLERANCE) -> Parameters:
    """With no `tolerance` in the angles nothing merges, and the network's output is unchanged."""
    leaves, theta = len(tree.z), tree.theta.tolist()
    weight = np.maximum(tree.z, 0).tolist() + [0.0] * (leaves - 1)
    phase = tree.leaf_phase.tolist() + [-1] * (leaves - 1)
    below: list[list[int]] = [[] for _ in theta]
    replacement = list(range(len(theta)))

    def angle_between(a: int, b: int) -> float:
        """The shortest rotation from a's angle to b's, where angles have the period π."""
        return math.remainder(theta[b] - theta[a], math.pi)

    def similar(a: int, b: int) -> bool:
        if phase[a] != phase[b] or abs(angle_between(a, b)) >= tolerance * math.pi:
            return False
        return all(
            abs(weight[x] / weight[a] - weight[y] / weight[b]) <= FRACTION_TOLERANCE
            and similar(x, y)
            for x, y in zip(below[a], below[b], strict=True)
        )

    def absorb(a: int, b: int) -> None:
        weight[a], theta[a] = weight[a] + weight[b], theta[a] + angle_between(a, b) / 2
        for x, y in zip(below[a], below[b], strict=True):
            absorb(x, y)

    for node, pair in enumerate(tree.children.tolist(), leaves):
        first, second = sorted((replacement[k] for k in pair), key=lambda k: -weight[k])
        if weight[second] and not similar(first, second):
            weight[node], below[node] = weight[first] + weight[second], [first, second]
            continue
        if weight[second]:
            absorb(first, second)
        theta[first], replacement[node] = theta[first] + theta[node], first

    order = _children_first(below, replacement[-1])
    kept = [node for node in order if not below[node]]
    laminates = [node for node in order if below[node]]
    number = {node: place for place, node in enumerate(kept + laminates)}
    children = [number[child] for node in laminates for child in below[node]]
    return Parameters(
        np.array(children, dtype=int).reshape(-1, 2),
        np.array(phase)[kept],
        np.array(weight)[kept],
        np.array(theta)[kept + laminates],
    )


def _children_first(below: list[list[int]], root: int) -> list[int]:
    order, waiting = [], [root]
    while waiting:
        order.append(waiting.pop())
        waiting += below[order[-1]]
    return order[::-1]
