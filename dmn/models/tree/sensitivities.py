"""The exact derivatives of a tree's stiffness."""

from dataclasses import dataclass

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.base.notebook import given_or_loaded
from dmn.base.physics import Array
from dmn.models.interface import Model
from dmn.models.tree.linear import localize
from dmn.models.tree.network import Network


@dataclass(frozen=True)
class Sensitivities:
    """The homogenised stiffness C (m, m) and its derivatives, in Mandel notation."""

    stiffness: Array
    by_phase: Array
    """(phases, m, m, m, m): δC[i, j] = Σ by_phase[p, i, j, k, l] δC_p[k, l], for symmetric δC_p."""
    by_weight: Array
    """(leaves, m, m): the derivative by each leaf's weight, if the weights are then normalised."""


def sensitivities(network: Network | PathLike, stiffness: Array) -> Sensitivities:
    """Exact derivatives of the network's stiffness, at the phases' `stiffness` (phases, m, m)."""
    network = given_or_loaded(network, Model, Network.load, "a tree, its file or a shipped name")
    if not isinstance(network, Network):
        raise InputError("sensitivities need a tree, not a coupled network")
    stiffness = network.checked_stiffness(stiffness)
    if stiffness.ndim != 3:
        raise InputError("sensitivities take one stiffness for each phase")
    effective, concentration, by_weight = localize(network.dim, network.tree, stiffness)
    shares = network.weights * (network.leaf_phase == np.arange(len(network.phases))[:, None])
    by_phase = np.einsum("pn,nki,nlj->pijkl", shares, concentration, concentration)
    return Sensitivities(effective, (by_phase + by_phase.swapaxes(-1, -2)) / 2, by_weight)
