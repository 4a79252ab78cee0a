"""A tree's misfit to linear samples: of elasticity, and perhaps of conduction."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dmn.base.physics import Array, matrix_function
from dmn.data.samples.dataset import Dataset
from dmn.kernels.lanes import WIDTH
from dmn.kernels.packs import pack
from dmn.kernels.point import kernel_dims
from dmn.models.tree.kernels.linear import thin_layer_changes
from dmn.models.tree.kernels.tree import Tree, node_shares, parameter_count
from dmn.models.tree.linear import NOTHING, sweep, tree_of
from dmn.training.fitting.draft import Draft

_TOLERATED = 0.01
"""A smaller error in conductivity hardly counts, so that it costs no elastic accuracy."""
_THICKER = 10
"""Trial layers are this much thicker in conduction. At its high contrasts even a very thin layer
blocks the flux, so extrapolating from one would promise gains that no layer gives."""


class Objective:
    """The sum of squares over a dataset's elastic samples, and over any of conduction."""

    def __init__(
        self,
        data: Dataset,
        phases: tuple[str, ...] | None = None,
        conduction_weight: float = 0.3,
        turning_phase: int | None = None,
    ) -> None:
        """The mean cost of conduction has that weight against that of the elastic samples.

        The derivatives end with those by the rotations of any `turning_phase`'s leaves.
        """
        self.dim, self.phase_count, self.samples = data.dim, len(data.phases), len(data)
        self._elastic, self._conduction = _SampleMisfit(data, phases, turning_phase), None
        self.void = self._elastic.void
        if data.conduction:
            self._conduction = _SampleMisfit(data.conduction, phases, turning_phase)
            self._scale = (conduction_weight * len(data) / len(data.conduction)) ** 0.5

    def residual(self, draft: Draft) -> Array:
        return self._joined(lambda misfit: (misfit.residual(draft),))[0]

    def linearize(self, draft: Draft) -> tuple[Array, Array]:
        """The residual, and its derivative by each parameter of `Draft.moved` as a row."""
        return self._joined(lambda misfit: misfit.linearize(draft))

    def try_layers(
        self, draft: Draft, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Array, Array]:
        """`linearize`'s results, and the residual's change for each thin layer (node, phase)."""
        return self._joined(lambda misfit: misfit.try_layers(draft, layers, normals, fraction))

    def _joined(self, results: Callable[["_SampleMisfit"], tuple[Array, ...]]) -> Any:
        if self._conduction is None:
            return results(self._elastic)
        residual, *derivatives = results(self._conduction)
        share = np.tanh(residual / _TOLERATED)
        parts = residual - _TOLERATED * share, *(rows * share**2 for rows in derivatives)
        pairs = zip(results(self._elastic), parts, strict=True)
        return tuple(np.hstack([first, self._scale * second]) for first, second in pairs)


class _SampleMisfit:
    """The samples of one physics. An elastic one has ‖D − D_dns‖²/‖D_dns‖², for the compliance D.

    The stiffness cannot tell a void from solid that carries no load, so a porous cell's misfit in
    porosity is one more residual.
    """

    def __init__(
        self, data: Dataset, phases: tuple[str, ...] | None, turning_phase: int | None
    ) -> None:
        self.dim, self._physics, self._turning_phase = data.dim, data.physics, turning_phase
        self._phases = pack(data.network_inputs(phases))
        solid = data.solid[[data.phases.index(label) for label in phases or data.phases]]
        self.void = None if solid.all() else int(solid.argmin())
        fractions = None if self.void is None or data.scalar else data.fractions
        self._porosity = None if fractions is None else float(fractions[~data.solid].sum())
        self.samples = len(data)
        C = data.homogenized
        self._targets = pack(matrix_function(np.sqrt, C) if data.scalar else np.linalg.inv(C))
        m = data.physics.size
        self._rows = len(self._phases) * WIDTH * m * (m + 1) // 2

    def residual(self, draft: Draft) -> Array:
        return self._swept(draft, tree_of(draft, self._physics), NOTHING, NOTHING)

    def _swept(self, draft: Draft, tree: Tree, derivatives: Array, nodes: Array) -> Array:
        result = np.empty(self._rows)
        sweep(self._physics, tree, self._phases, self._targets, result, derivatives, nodes)
        self._drop_padding(result)
        self._drop_padding(derivatives)
        if self._porosity is None:
            return result
        return np.append(result, self.samples**0.5 * (self._pores(draft)[-1] - self._porosity))

    def linearize(self, draft: Draft, nodes: Array = NOTHING) -> tuple[Array, Array]:
        tree = tree_of(draft, self._physics, self._turning_phase)
        jacobian = np.empty((parameter_count(tree), self._rows))
        residual = self._swept(draft, tree, jacobian, nodes)
        if self._porosity is not None:
            slopes = np.zeros(len(jacobian))
            slopes[: draft.leaves] = (draft.leaf_phase == self.void) - self._pores(draft)[-1]
            jacobian = np.column_stack([jacobian, self.samples**0.5 * slopes])
        jacobian[: draft.leaves] *= draft.weights[:, None]
        return residual, jacobian

    def try_layers(
        self, draft: Draft, layers: Array, normals: Array, fraction: float
    ) -> tuple[Array, Array, Array]:
        physics, thicker = self._physics, _THICKER if self._physics.scalar else 1
        nodes = np.empty(4 * draft.leaves * self._targets.size)
        residual, jacobian = self.linearize(draft, nodes)
        changes = np.empty((len(layers), self._rows))
        thin_layer_changes(
            kernel_dims(physics, WIDTH),
            draft.linear().weight,
            self._phases,
            nodes,
            layers,
            physics.jump_operator(normals),
            thicker * fraction,
            changes,
        )
        if physics.scalar:
            changes /= thicker
        self._drop_padding(changes)
        if self._porosity is not None:
            node, phase = layers.T
            gained = draft.linear().weight[node] * (phase == self.void) - self._pores(draft)[node]
            changes = np.column_stack([changes, self.samples**0.5 * fraction * gained])
        return residual, jacobian, changes

    def _drop_padding(self, table: Array) -> None:
        """The last pack's unused lanes repeat the last sample, which must count only once."""
        if used := self.samples % WIDTH:
            entries = self._rows // (len(self._phases) * WIDTH)
            table.reshape(-1, len(self._phases), entries, WIDTH)[:, -1, :, used:] = 0

    def _pores(self, draft: Draft) -> Array:
        """The volume of void in each node."""
        return node_shares(draft.children, draft.weights * (draft.leaf_phase == self.void))[0]
