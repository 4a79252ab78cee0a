"""A coupled network in an export, whose hosts prescribe the whole mean strain, except in shells.

H and K are the matrices of `models.coupled.kernels.coupling`. Iterations at a fixed mean strain
need only H, so K and the mean's tangent are deferred until the mean moves or the step converges.
H's factors are stored in the state, so that a load step needs new ones only at its solution.
"""

from typing import Any

import numpy as np

from dmn.kernels.algebra import Real, copy, dot
from dmn.kernels.blocks import Block, tail
from dmn.kernels.point import Dims, is_symmetric
from dmn.kernels.system import Workspace
from dmn.models.coupled.kernels import coupling
from dmn.models.coupled.kernels.coupling import Coupling

_K_DEFERRED = coupling._ILL_CONDITIONED + 1
"""The index of the flag which says that H's factors are newer than K."""
_MOST_KEPT_MODES = 100
"""With more modes, H's factors would be most of a point's state, so they are not stored."""


class _Exported(Coupling):
    stores_factors = True

    def spread_step(self, dims: Dims, work: Workspace) -> None:
        step = work.strain_step[len(self.weight)]
        if dot(step, step) > 0.0:
            _complete_tangent(self, dims, work)
            Coupling.spread_step(self, dims, work)

    def restore_factors(self, dims: Dims, work: Workspace, stored: Block) -> bool:
        count, size = coupling._sizes(self)
        if not (factors_size(self, dims) and stored[0] > 0.0):
            return False
        storage = coupling.storage_in(self, dims, work)
        factors, row, storage.flags[coupling._CURRENT] = storage.factors, stored, 0.0
        for k in range(count):
            for i in range(k):
                factors[k * size + i] = factors[(size + i) * size + k] = row[i]
            factors[2 * size * size + k], row = row[k], tail(row, k + 1)
        # The mean does not move, but its equations must not be singular.
        for i in range(len(dims.strain)):
            work.tangent[len(self.weight), i, i] = self.unit
        return True

    def finish(self, dims: Dims, work: Workspace, stored: Block) -> None:
        _complete_tangent(self, dims, work)
        Coupling.condense(self, dims, work, 0.0, False, False)
        (count, size), factors = (
            coupling._sizes(self),
            coupling.storage_in(self, dims, work).factors,
        )
        row = stored
        for k in range(count if factors_size(self, dims) else 0):
            copy(tail(factors, k * size), row, k)
            row[k], row = factors[2 * size * size + k], tail(row, k + 1)


class _ExportedShell(_Exported):
    """In a shell the mean strain moves in every iteration, so nothing is deferred or stored."""

    stores_factors = False

    def condense(self, dims: Dims, work: Workspace, shift: Real, anew: bool, exact: bool) -> Real:
        return Coupling.condense(self, dims, work, shift, anew, False)


def factors_size(network: _Exported, dims: Dims) -> int:
    """How many numbers store H's factors: each row of L, with 1/D in place of its diagonal."""
    count = len(network.by_mode)
    kept = count <= _MOST_KEPT_MODES and is_symmetric(dims) and network.stores_factors
    return count * (count + 1) // 2 if kept else 0


def exported(network: Coupling, shell: bool) -> _Exported:
    """The network with the tables that the exported products in `dense` read."""
    single = network.by_point.astype(np.float32)
    by_point = single.astype(float) if len(network.rounded) else network.by_point
    return (_ExportedShell if shell else _Exported)(
        *network._replace(by_point=by_point, by_pair=single)
    )


def _linearize(
    network: Coupling, dims: Dims, work: Workspace, storage: Any, shift: Real, exact: bool
) -> None:
    if coupling.new_terms(network, dims, work, storage, shift):
        # As in `Composite`, a structural solver's Newton iteration needs few digits of the tangent.
        coupling._factorize(network, dims, storage, shift, False)
        storage.flags[_K_DEFERRED] = 1.0
    # Only an exact tangent is linearised at the solution, where the panel then holds K's terms.
    if not exact:
        _complete_tangent(network, dims, work)


def _complete_tangent(network: Coupling, dims: Dims, work: Workspace) -> None:
    storage = coupling.storage_in(network, dims, work)
    if storage.flags[_K_DEFERRED] > 0.0:
        storage.flags[_K_DEFERRED] = 0.0
        coupling.project_terms(network, dims, storage)
        coupling.condense_modes(network, dims, work, storage)


REPLACED = {coupling._linearize: _linearize}
