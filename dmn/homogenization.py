"""A network's linear response: stiffness, thermal expansion, errors on data, sensitivities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dmn.errors import InputError
from dmn.kernels.lanes import WIDTH
from dmn.kernels.linear import LinearTree, pack, sweep_memory, sweep_samples, unpack
from dmn.kernels.point import kernel_axes
from dmn.network import Network
from dmn.notation import Array, check_stiffness, notation

if TYPE_CHECKING:
    from dmn.case import Case
    from dmn.dataset import Dataset

NOTHING = np.empty(0)


@dataclass(frozen=True)
class Homogenized:
    """Effective properties, in Mandel notation."""

    stiffness: Array
    fractions: dict[str, float]
    expansion: Array | None = None
    """The stress-free strain per degree, if a law has `alpha`."""


@dataclass(frozen=True)
class Evaluation:
    """Each sample's relative error in compliance, ‖D − D_dns‖/‖D_dns‖."""

    errors: Array

    @property
    def mean_error(self) -> float:
        return float(self.errors.mean())

    @property
    def max_error(self) -> float:
        return float(self.errors.max())

    def summary(self) -> dict[str, float]:
        return {
            "mean_error": self.mean_error,
            "max_error": self.max_error,
            "samples": len(self.errors),
        }


@dataclass(frozen=True)
class Sensitivities:
    """The homogenised stiffness C (m, m) and its derivatives, in Mandel notation."""

    stiffness: Array
    by_phase: Array
    """(phases, m, m, m, m): δC[i, j] = Σ by_phase[p, i, j, k, l] δC_p[k, l], for symmetric δC_p."""
    by_weight: Array
    """(leaves, m, m): by each leaf's weight, with all the weights then normalised again."""


def homogenize(network: Network, case: Case) -> Homogenized:
    """The effective stiffness, from each law's initial tangent."""
    mixture = case.mixture(network.phases, network.aliases, network.dim)
    stiffness, concentration, _ = _localize(network, mixture.stiffness)
    expansion = None
    if mixture.thermal_stress.any():
        # Levin's theorem: the mean thermal stress needs only the mechanical concentrations.
        thermal = mixture.thermal_stress[network.leaf_phase]
        mean = np.einsum("n,nki,nk->i", network.weights, concentration, thermal)
        expansion = np.linalg.solve(stiffness, mean)
    return Homogenized(stiffness, network.fractions, expansion)


def effective_stiffness(network: Network, stiffness: Array) -> Array:
    """The network's stiffness (..., m, m), for the phases' (..., phases, m, m)."""
    stiffness = _checked(network, stiffness)
    samples = stiffness.reshape(-1, *stiffness.shape[-3:])
    packed = pack(samples)
    result = np.empty_like(packed[:, 0], order="C")
    sweep(network.dim, _tree(network), packed, NOTHING, result)
    return unpack(result, len(samples)).reshape(stiffness.shape[:-3] + stiffness.shape[-2:])


def evaluate(network: Network, data: Dataset) -> Evaluation:
    """The network's errors on a dataset."""
    if data.dim != network.dim:
        raise InputError(f"the dataset is {data.dim}D, but the network is {network.dim}D")
    predicted = np.linalg.inv(effective_stiffness(network, data.network_inputs(network.phases)))
    exact = np.linalg.inv(data.homogenized)
    norms = np.linalg.norm([predicted - exact, exact], axis=(2, 3))
    return Evaluation(norms[0] / norms[1])


def sensitivities(network: Network, stiffness: Array) -> Sensitivities:
    """Exact derivatives of the network's stiffness, at the phases' `stiffness` (phases, m, m)."""
    stiffness = _checked(network, stiffness)
    if stiffness.ndim != 3:
        raise InputError("sensitivities take one stiffness for each phase")
    effective, concentration, by_weight = _localize(network, stiffness)
    shares = network.weights * (network.leaf_phase == np.arange(len(network.phases))[:, None])
    by_phase = np.einsum("pn,nki,nlj->pijkl", shares, concentration, concentration)
    return Sensitivities(effective, (by_phase + by_phase.swapaxes(-1, -2)) / 2, by_weight)


def linear_tree(
    children: Array, leaf_phase: Array, weights: Array, normals: Array, axes: Array | None = None
) -> LinearTree:
    """A tree as the linear kernels read it. `weights` are all the nodes'."""
    space = notation(normals.shape[1])
    return LinearTree(
        children,
        leaf_phase,
        weights,
        space.jump_operator(normals),
        space.jump_operator(turning_directions(normals)),
        np.empty((0, space.size, space.size)) if axes is None else space.rotation(axes),
    )


def turning_directions(normals: Array) -> Array:
    """Orthonormal directions (n, d − 1, d) at right angles to unit normals (n, d)."""
    if normals.shape[1] == 2:
        return (normals[:, ::-1] * (-1.0, 1.0))[:, None]
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(normals, first)], axis=1)


def sweep(
    dim: int,
    tree: LinearTree,
    phases: Array,
    compliance: Array,
    result: Array,
    derivatives: Array = NOTHING,
    nodes: Array = NOTHING,
) -> None:
    """Run `sweep_samples`. Its outputs are passed flat, so that it compiles only once."""
    axes = kernel_axes(notation(dim), WIDTH)
    memory = sweep_memory(axes, len(tree.leaf_phase))
    flat = result.ravel(), derivatives.ravel(), nodes.ravel()
    sweep_samples(axes, tree, phases, compliance.ravel(), memory, *flat)


def _tree(network: Network) -> LinearTree:
    topology = network.children.copy(), network.leaf_phase.copy()
    return linear_tree(*topology, network.node_weights, network.normals, network.rotations)


def _checked(network: Network, stiffness: Array) -> Array:
    stiffness, m = np.asarray(stiffness, dtype=float), notation(network.dim).size
    if stiffness.shape[-3:] != (len(network.phases), m, m):
        raise InputError(
            f"the network needs a {m} × {m} stiffness for each of its {len(network.phases)} "
            f"phases, not an array of shape {stiffness.shape}"
        )
    check_stiffness(stiffness)
    return stiffness


def _localize(network: Network, stiffness: Array) -> tuple[Array, Array, Array]:
    """The stiffness, each leaf's strain concentration in its own axes, and ∂C/∂weight."""
    tree, leaves, m = _tree(network), network.leaves, stiffness.shape[-1]
    rows, columns = np.tril_indices(m)
    result, nodes = np.empty((m, m, WIDTH)), np.empty((2, 2 * leaves, m, m, WIDTH))
    derivatives = np.empty((leaves * network.dim, len(rows), WIDTH))
    sweep(network.dim, tree, pack(stiffness[None]), NOTHING, result, derivatives, nodes)
    concentration = nodes[1, :leaves, ..., 0]
    if len(tree.rotation):
        concentration = tree.rotation.swapaxes(1, 2) @ concentration
    by_weight = np.empty((leaves, m, m))
    entries = derivatives[:leaves, :, 0] / np.where(rows == columns, 1, np.sqrt(2))
    by_weight[:, rows, columns] = by_weight[:, columns, rows] = entries
    return result[..., 0].copy(), concentration, by_weight
