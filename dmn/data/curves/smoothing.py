"""A long and noisy record as a few straight pieces, which keep its reversals and its corners."""

from heapq import heapify, heappop, heappush
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_lsq_spline
from scipy.signal import find_peaks

from dmn.base.physics import Array


class _Tuning(NamedTuple):
    pieces: int = 80
    pieces_a_reversal: int = 16
    reversal: float = 0.05
    """A reversal goes back by this share of the range, or more."""


_TUNING = _Tuning()


def straight_pieces(table: Array) -> tuple[Array, Array]:
    """The rows that end the pieces, and the table there, fitted by least squares.

    The first column drives the test. A short table is returned as it is.
    """
    rows, scaled = np.arange(len(table)), table / np.maximum(np.ptp(table, axis=0), 1e-300)
    peaks = (find_peaks(sign * scaled[:, 0], prominence=_TUNING.reversal)[0] for sign in (1, -1))
    reversals = np.concatenate([*peaks])
    count = _TUNING.pieces + _TUNING.pieces_a_reversal * len(reversals)
    if len(table) <= 1.5 * count:
        return rows, table

    def piece(first: int, last: int) -> tuple[float, int, int, int]:
        chord = np.linspace(scaled[first], scaled[last], last + 1 - first)
        squares = np.sum((scaled[first : last + 1] - chord) ** 2, axis=1)
        return -squares.sum(), first, last, first + int(squares.argmax())

    even = np.linspace(0, len(table) - 1, _TUNING.pieces // 3).astype(int)
    heapify(pieces := [piece(*ends) for ends in pairwise(np.union1d(even, reversals).tolist())])
    while len(pieces) < count and pieces[0][0] < -1e-20:
        _, first, last, farthest = heappop(pieces)
        heappush(pieces, piece(first, farthest))
        heappush(pieces, piece(farthest, last))
    ends = np.unique([entry[1:3] for entry in pieces])
    return ends, make_lsq_spline(rows, table, np.pad(ends, 1, "edge"), 1).c
