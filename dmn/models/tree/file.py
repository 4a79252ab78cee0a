"""The JSON file of a tree."""

import json
import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field, StrictInt

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, check_version
from dmn.base.schema import Number, Record
from dmn.models.files import Head, Point, write_model

FORMAT, VERSION = "dmn-network", 1


class _Laminate(Record):
    children: tuple[StrictInt, StrictInt]
    normal: list[Number]


class _File(Head):
    nodes: Annotated[list[dict[str, Any]], Field(min_length=1)]


def write_tree(network: Any, path: PathLike) -> None:
    nodes: list[dict[str, Any]] = []
    for leaf, (phase, weight) in enumerate(zip(network.leaf_phase, network.weights, strict=True)):
        nodes.append({"phase": network.phases[phase], "weight": weight})
        if network.rotations is not None:
            nodes[-1]["rotation"] = network.rotations[leaf].tolist()
    for children, normal in zip(network.children.tolist(), network.normals.tolist(), strict=True):
        nodes.append({"children": children, "normal": normal})
    head = {"format": FORMAT, "version": VERSION, "dim": network.dim, "phases": network.phases}
    write_model(path, head, {"nodes": map(json.dumps, nodes)}, network.meta)


def tree_fields(table: dict[str, Any]) -> tuple[Any, ...]:
    """The arguments of `Network`, from a file's content."""
    check_version("network", table.get("version"), VERSION)
    content = _File(**table)
    dim, phases = content.dim, content.labels
    nodes: list[Point | _Laminate] = []
    parent: dict[int, int] = {}
    for index, entry in enumerate(content.nodes):
        with blaming(f"node {index}"):
            node = _Laminate(**entry) if {"children", "normal"} & set(entry) else Point(**entry)
            if isinstance(node, Point):
                node.check(content)
            else:
                _check_laminate(node, index, parent, dim)
        nodes.append(node)
    if orphans := sorted(set(range(len(nodes) - 1)) - set(parent)):
        raise InputError(f"node {orphans[0]} has no parent; only the last node, the root, has none")

    # A leaf of zero weight is dropped, and its sibling takes their parent's place.
    leaves = {i: node for i, node in enumerate(nodes) if isinstance(node, Point) and node.weight}
    if not leaves:
        raise InputError("all weights are zero")
    place = {index: position for position, index in enumerate(leaves)}
    children: list[list[int]] = []
    normals = []
    for index, node in enumerate(nodes):
        if isinstance(node, _Laminate):
            kept = [place[child] for child in node.children if child in place]
            if kept:
                place[index] = kept[0] if len(kept) == 1 else len(leaves) + len(children)
            if len(kept) == 2:
                children.append(kept)
                normals.append(node.normal)
    rotations = [leaf.rotation or np.eye(dim) for leaf in leaves.values()]
    return (
        dim,
        phases,
        np.array([content.phase_index(leaf.phase) for leaf in leaves.values()]),
        np.array([leaf.weight for leaf in leaves.values()]),
        np.array(children),
        np.array(normals),
        np.array(rotations) if any(leaf.rotation for leaf in leaves.values()) else None,
        content.meta or {},
    )


def _check_laminate(laminate: _Laminate, index: int, parent: dict[int, int], dim: int) -> None:
    if len(laminate.normal) != dim or math.hypot(*laminate.normal) == 0:
        raise InputError(f"the normal must have {dim} entries, and not be zero")
    for child in laminate.children:
        if not 0 <= child < index:
            raise InputError(
                f"its child {child} is not an earlier node; children come before their parent, "
                "so that the tree has no cycle"
            )
        if child in parent:
            raise InputError(f"its child {child} is already a child of node {parent[child]}")
        parent[child] = index
