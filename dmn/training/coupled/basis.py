"""The leading modes of many fields (their proper orthogonal decomposition), in bounded memory."""

import numpy as np
from scipy.linalg import block_diag

from dmn.base.physics import Array

_WEAKEST = 2e-6
"""Of a mode's strength, for fields of about unit size. Single precision leaves less than this."""


class ModeBasis:
    """Fields are rows, scaled so that their dot product is the wanted one."""

    def __init__(self, most: int) -> None:
        self._most, self._waiting = most, list[tuple[Array, Array]]()
        self._scaled: Array | None = None
        """The modes, each times its strength."""
        self._mixes = np.zeros((0, 0))

    def add(self, fields: Array, shown: Array) -> None:
        """The modes are to span `shown @ fields`, by least squares."""
        self._waiting.append(((shown @ fields).astype(np.float32), shown))
        if sum(len(own) for own, _ in self._waiting) > 2 * self._most:
            self._merge(self._most + self._most // 2)

    def modes(self) -> tuple[Array, Array, Array]:
        """Orthonormal rows, their strengths, and each as a mix of all the added fields."""
        strengths = self._merge(self._most)
        assert self._scaled is not None
        unit = 1 / strengths[:, None]
        return self._scaled * unit.astype(np.float32), strengths, self._mixes * unit

    def _merge(self, keep: int) -> Array:
        rows = np.vstack(
            [own for own in (self._scaled, *(a for a, _ in self._waiting)) if own is not None]
        )
        mixes = block_diag(self._mixes, *(own for _, own in self._waiting))
        gram = np.zeros((len(rows), len(rows)))
        for start in range(0, rows.shape[1], 4096):
            part = rows[:, start : start + 4096].astype(float)
            gram += part @ part.T
        squares, turns = (own[..., ::-1][..., :keep] for own in np.linalg.eigh(gram))
        turns = turns[:, squares > _WEAKEST**2 * mixes.shape[1]]
        # Round-off decides an eigenvector's sign, and that would decide which points are chosen.
        turns = turns * np.where(np.cos(np.arange(mixes.shape[1])) @ mixes.T @ turns < 0, -1, 1)
        self._scaled, self._mixes, self._waiting = (
            turns.T.astype(np.float32) @ rows,
            turns.T @ mixes,
            [],
        )
        return np.sqrt(squares[: turns.shape[1]])
