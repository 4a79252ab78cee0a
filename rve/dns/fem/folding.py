"""From dolfinx's matrix to the upper triangle of Eᵀ K E, where E expands the periodic unknowns."""

import numpy as np
from scipy.sparse import csr_matrix, triu

from dmn.base.physics import Array
from rve.dns.fem.compat import Assembler


class Folding:
    """The pattern is fixed: `starts` and `columns` are its compressed rows."""

    def __init__(self, assembler: Assembler, expand: csr_matrix) -> None:
        self._assembler, self._expand, self._size = assembler, expand, expand.shape[1]
        self._gather: csr_matrix | None = None
        if (np.diff(expand.indptr) <= 1).all() and (expand.data == 1).all():
            # Each node has one master, so folding only sums entries.
            unknown = (expand @ np.arange(1, self._size + 1)).round().astype(int) - 1
            rows, columns = (unknown[index] for index in assembler.places())
            kept = np.flatnonzero((rows >= 0) & (rows <= columns))
            keys, slot = np.unique(rows[kept] * self._size + columns[kept], return_inverse=True)
            self._gather = csr_matrix((np.ones(len(kept)), (slot, kept)), (len(keys), len(rows)))
        else:
            keys = np.sort(self._product(np.ones(assembler.entries), abs(expand))[0])
        self._keys = keys
        self.starts = np.searchsorted(keys, self._size * np.arange(self._size + 1))
        self.columns = keys % max(self._size, 1)

    def __call__(self, values: Array) -> Array:
        if self._gather is not None:
            return self._gather @ values
        keys, entries = self._product(values, self._expand)
        return np.bincount(np.searchsorted(self._keys, keys), entries, len(self._keys))

    def _product(self, values: Array, expand: csr_matrix) -> tuple[Array, Array]:
        upper = triu(expand.T.tocsr() @ self._assembler.sparse(values) @ expand)
        return upper.row.astype(int) * self._size + upper.col, upper.data
