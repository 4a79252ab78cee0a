"""How far the spread of the leaves' strains is from that in the cell."""

import numpy as np

from dmn.base.physics import Array, mechanics
from dmn.data.samples.dataset import Dataset
from dmn.data.samples.probes import ORDERS, Probes, deviator, distortion
from dmn.kernels.lanes import WIDTH
from dmn.kernels.packs import pack, unpack
from dmn.models.tree.kernels.tree import Tree
from dmn.models.tree.linear import NOTHING, sweep
from dmn.training.fitting.draft import Draft

_WEIGHTS = np.array([0.05, 0.04])
"""Each moment's root has this weight against a compliance error. More costs elastic accuracy."""
_DIFFERENCE_STEP = 1e-6


class MomentMisfit:
    """The logarithms of the network's moments over the cell's, for the solid phases."""

    def __init__(self, data: Dataset, probes: Probes) -> None:
        self._dim, self._solid = data.dim, np.flatnonzero(data.solid)
        self._stiffness, self._strain = data.with_void_filled(probes.stiffness), probes.strain
        self._packed = pack(self._stiffness)
        self._targets = np.maximum(probes.moments[:, self._solid], 1e-300)
        self._scale = _WEIGHTS / ORDERS / np.sqrt(self._targets[..., 0].size)
        i, j = np.tril_indices(probes.strain.shape[1])
        self._energy = probes.strain[:, i] * probes.strain[:, j] * np.where(i == j, 1, np.sqrt(2))
        # The residual and the derivatives are asked for one after the other.
        self._last: tuple[Draft, tuple[Array, Array, Array]] | None = None

    def residual(self, draft: Draft) -> Array:
        moments = self._powers(draft)[1] @ draft.weights + 1e-300
        return (self._scale * np.log(moments / self._targets)).ravel()

    def derivatives(self, draft: Draft) -> Array:
        """A row for each leaf's weight, and for each angle of a normal.

        Stiffening each leaf by t g dev adds t Σ w g |dev ε|² to twice the energy. With g the slope
        of a power by |dev ε|², that sum changes with the strains just as the moment does.
        """
        squares, powers, plain = self._powers(draft)
        moments = powers @ draft.weights + 1e-300
        slopes = powers / squares[:, None, None] * ORDERS[:, None] / 2
        C = self._stiffness[:, None, None, draft.leaf_phase]
        t = _DIFFERENCE_STEP / np.maximum((slopes / C[..., -1, -1]).max(axis=-1), 1e-300)
        stiffened = C + (slopes * t[..., None])[..., None, None] * deviator(C.shape[-1])
        phase_per_leaf = draft.linear()._replace(leaf_phase=np.arange(draft.leaves))
        packed = pack(stiffened.reshape(-1, *C.shape[-3:]))
        energies = self._sweep(phase_per_leaf, packed, t[0].size).reshape(-1, *t.shape)
        result = (energies - plain[..., None, None]) / t
        result[: draft.leaves] += (np.moveaxis(powers, -1, 0) - moments) * (1 - ORDERS / 2)
        return (result * self._scale / moments).reshape(len(result), -1)

    def _powers(self, draft: Draft) -> tuple[Array, Array, Array]:
        """|dev ε|² (n, leaves), its powers (n, phases, orders, leaves), and `_sweep`'s result."""
        if self._last is not None and self._last[0] is draft:
            return self._last[1]
        m = self._strain.shape[1]
        nodes = np.empty((len(self._packed), 2, 2 * draft.leaves, m, m, WIDTH))
        energies = self._sweep(draft.linear(), self._packed, 1, nodes)
        concentration = unpack(nodes[:, 1, : draft.leaves], len(self._strain))
        squares = distortion(np.einsum("snij,sj->sni", concentration, self._strain)) + 1e-30
        inside = draft.leaf_phase == self._solid[:, None, None]
        powers = squares[:, None, None] ** (ORDERS[:, None] / 2) * inside
        self._last = draft, (squares, powers, energies)
        return self._last[1]

    def _sweep(self, tree: Tree, packed: Array, repeats: int, nodes: Array = NOTHING) -> Array:
        """The derivatives of ε · C ε (parameters, n · repeats)."""
        count = len(tree.leaf_phase) * self._dim - self._dim + 1
        derivatives = np.empty((count, len(packed), self._energy.shape[1], WIDTH))
        sweep(
            mechanics(self._dim),
            tree,
            packed,
            NOTHING,
            np.empty(packed[:, 0].shape),
            derivatives,
            nodes,
        )
        strain_products = pack(self._energy.repeat(repeats, axis=0))
        energies = np.einsum("pakl,akl->pal", derivatives, strain_products)
        return energies.reshape(count, -1)[:, : len(self._strain) * repeats]
