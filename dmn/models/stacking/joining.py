"""The laminate of whole networks, with its normal along z."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from dmn.base.errors import InputError
from dmn.base.physics import Array, mechanics
from dmn.models.coupled.network import CoupledNetwork
from dmn.models.interface import Model
from dmn.models.tree.network import Network


def laminate_of(layers: Sequence[Model], thickness: Array) -> Model:
    """Every layer must have `rotations`."""
    phases = tuple(dict.fromkeys(label for layer in layers for label in layer.phases))
    count = len(layers)
    # Leaf k of this tree stands for layer k, which is joined to all the layers before it.
    children = [(count + k - 1 if k else 0, k + 1) for k in range(count - 1)]
    normals = np.tile([0.0, 0.0, 1.0], (count - 1, 1))
    outline = Network(3, ("layer",), np.zeros(count, int), thickness, np.array(children), normals)
    if len(trees := [layer for layer in layers if isinstance(layer, Network)]) == count:
        return _tree(outline, trees, phases)
    in_finite = [layer.at(mechanics(3, True)) for layer in layers]
    has_finite = any(part is not layer for part, layer in zip(in_finite, layers, strict=True))
    return _coupled(
        outline, layers, phases, _coupled(outline, in_finite, phases) if has_finite else None
    )


def _points(outline: Network, layers: Sequence[Any], phases: tuple[str, ...]) -> tuple[Array, ...]:
    """The phase, the weight and the rotation of all layers' points."""
    numbers = [np.array([*map(phases.index, one.phases)])[one.point_phase] for one in layers]
    weights = [share * one.weights for share, one in zip(outline.weights, layers, strict=True)]
    return tuple(map(np.concatenate, (numbers, weights, [one.rotations for one in layers])))


def _tree(outline: Network, layers: Sequence[Network], phases: tuple[str, ...]) -> Network:
    leaf, laminate = 0, sum(layer.leaves for layer in layers)
    children, roots = [], []
    for layer in layers:
        numbers = np.append(leaf + np.arange(layer.leaves), laminate + np.arange(layer.leaves - 1))
        children.append(numbers[layer.children])
        roots.append(numbers[-1])
        leaf, laminate = leaf + layer.leaves, laminate + layer.leaves - 1
    children.append(np.append(roots, laminate + np.arange(len(layers) - 1))[outline.children])
    phase, weights, rotations = _points(outline, layers, phases)
    normals = np.vstack([tree.normals for tree in (*layers, outline)])
    return Network(3, phases, phase, weights, np.vstack(children), normals, rotations)


def _coupled(
    outline: Network,
    layers: Sequence[Any],
    phases: tuple[str, ...],
    finite: CoupledNetwork | None = None,
) -> CoupledNetwork:
    """Its modes are each layer's own, and the jumps between the layers."""
    if any(getattr(layer, "pressures", None) is not None for layer in layers):
        raise InputError("a network with modes of the pressure cannot be a layer; take a tree")
    modes = [_modes(layer) if isinstance(layer, Network) else layer.gradients for layer in layers]
    within = block_diag(*(part.reshape(9 * len(part), part.shape[2]) for part in modes))
    between = _modes(outline).repeat([*map(len, modes)], axis=0)
    gradients = np.concatenate([within.reshape(len(between), 9, within.shape[1]), between], axis=2)
    phase, weights, rotations = _points(outline, layers, phases)
    return CoupledNetwork(3, phases, phase, weights, gradients, rotations, finite)


def _modes(tree: Network) -> Array:
    """The gradients (leaves, 9, modes) that the laminates' jumps give the leaves."""
    shares = np.zeros((2 * tree.leaves - 1, tree.leaves - 1))
    for k in reversed(range(tree.leaves - 1)):
        shares[tree.children[k]] = shares[tree.leaves + k]
        shares[tree.children[k], k] = np.array([1, 0]) - tree.tree.fraction[k]
    jumps = mechanics(3, True).jump_operator(tree.normals)
    gradients = np.einsum("lk,kij->likj", shares[: tree.leaves], jumps)
    return gradients.reshape(tree.leaves, 9, 3 * len(jumps))
