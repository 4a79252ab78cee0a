"""The leading modes of many fields (their proper orthogonal decomposition), in bounded memory."""

import numpy as np
from scipy.linalg import block_diag

from dmn.base.physics import Array

_LEAST_SINGULAR_VALUE = 2e-6
"""For fields of about unit size, a weaker mode is the round-off of single precision."""


class ModeBasis:
    """Fields are rows, scaled so that their dot product is the wanted one."""

    def __init__(self, most: int) -> None:
        self._most, self._pending = most, list[tuple[Array, Array]]()
        self._scaled: Array | None = None
        """The modes, each times its singular value."""
        self._factors = np.zeros((0, 0))

    def add(self, fields: Array, combinations: Array) -> None:
        """The modes are to span `combinations @ fields`, by least squares."""
        self._pending.append(((combinations @ fields).astype(np.float32), combinations))
        if sum(len(rows) for rows, _ in self._pending) > 2 * self._most:
            self._merge(self._most + self._most // 2)

    def modes(self) -> tuple[Array, Array, Array]:
        """The modes as orthonormal rows, their singular values, and their factors on the fields."""
        singular_values = self._merge(self._most)
        assert self._scaled is not None
        unit = 1 / singular_values[:, None]
        return self._scaled * unit.astype(np.float32), singular_values, self._factors * unit

    def _merge(self, keep: int) -> Array:
        merged = [] if self._scaled is None else [self._scaled]
        rows = np.vstack(merged + [fields for fields, _ in self._pending])
        factors = block_diag(self._factors, *(combinations for _, combinations in self._pending))
        gram = np.zeros((len(rows), len(rows)))
        for start in range(0, rows.shape[1], 4096):
            part = rows[:, start : start + 4096].astype(float)
            gram += part @ part.T
        squares, vectors = (array[..., ::-1][..., :keep] for array in np.linalg.eigh(gram))
        vectors = vectors[:, squares > _LEAST_SINGULAR_VALUE**2 * factors.shape[1]]
        # Round-off decides an eigenvector's sign, and that would decide which points are chosen.
        flipped = np.cos(np.arange(factors.shape[1])) @ factors.T @ vectors < 0
        vectors = vectors * np.where(flipped, -1, 1)
        self._scaled, self._factors = vectors.T.astype(np.float32) @ rows, vectors.T @ factors
        self._pending = []
        return np.sqrt(squares[: vectors.shape[1]])
