"""A coupled network in an export, whose hosts prescribe the whole mean strain.

Iterations that leave the mean alone need only H. So K and the mean's tangent wait for a step that
moves the mean, or for the solution. H's factors stay in the state, so that a step needs new ones
only there.
"""

from typing import Any

import numpy as np

from dmn.kernels.algebra import Real, copy, dot
from dmn.kernels.blocks import Block, tail
from dmn.kernels.point import Dims
from dmn.kernels.system import Workspace
from dmn.models.coupled.kernels import coupling
from dmn.models.coupled.kernels.coupling import Coupling
from dmn.models.coupled.kernels.dense import combine_several

_WAITING = coupling._ILL_CONDITIONED + 1
"""The flag for factors that are newer than K."""
_MOST_KEPT_MODES = 100
"""The factors of more would be most of a point's state."""


class _Exported(Coupling):
    def spread_step(self, dims: Dims, work: Workspace) -> None:
        step = work.strain_step[len(self.weight)]
        if dot(step, step) > 0.0:
            _catch_up(self, dims, work)
            Coupling.spread_step(self, dims, work)

    def recall(self, dims: Dims, work: Workspace, kept: Block) -> bool:
        count, size = coupling._sizes(self)
        if not (kept_size(self) and kept[0] > 0.0):
            return False
        own = coupling._storage_in(self, dims, work)
        factors, row, own.flags[coupling._CURRENT] = own.factors, kept, 0.0
        for k in range(count):
            for i in range(k):
                factors[k * size + i] = factors[(size + i) * size + k] = row[i]
            factors[2 * size * size + k], row = row[k], tail(row, k + 1)
        # The mean does not move, but its equations must not be singular.
        for i in range(len(dims.strain)):
            work.tangent[len(self.weight), i, i] = self.unit
        return True

    def finish(self, dims: Dims, work: Workspace, kept: Block) -> None:
        _catch_up(self, dims, work)
        Coupling.condense(self, dims, work, 0.0, False, False)
        (count, size), factors = (
            coupling._sizes(self),
            coupling._storage_in(self, dims, work).factors,
        )
        row = kept
        for k in range(count if kept_size(self) else 0):
            copy(tail(factors, k * size), row, k)
            row[k], row = factors[2 * size * size + k], tail(row, k + 1)


def kept_size(own: Coupling) -> int:
    """Each row of Uᵀ, with 1/D in place of its diagonal."""
    count = len(own.by_mode)
    return count * (count + 1) // 2 if count <= _MOST_KEPT_MODES else 0


def exported(own: Coupling) -> Coupling:
    """With the tables that `dense` reads."""
    single = own.by_point.astype(np.float32)
    by_point = single.astype(float) if len(own.rounded) else own.by_point
    return _Exported(*own._replace(by_point=by_point, by_pair=single))


def _linearize(
    network: Coupling, dims: Dims, work: Workspace, own: Any, shift: Real, exact: bool
) -> None:
    if coupling._new_terms(network, dims, work, own, shift):
        # As in `Composite`, a structure's own Newton's method needs few digits of the tangent.
        coupling._factorize(network, dims, own, shift, False)
        own.flags[_WAITING] = 1.0
    # Only an exact tangent is linearised at the solution, where the panel then holds K's terms.
    if not exact:
        _catch_up(network, dims, work)


def _catch_up(network: Coupling, dims: Dims, work: Workspace) -> None:
    own = coupling._storage_in(network, dims, work)
    if own.flags[_WAITING] > 0.0:
        own.flags[_WAITING] = 0.0
        combine_several(dims, own.panel, network.by_point, own.coupling)
        coupling._condense_modes(network, dims, work, own)


REPLACED = {coupling._linearize: _linearize}
