"""Finding where the rows of one strain path lie on another that was recorded in other steps."""

from heapq import heappop, heappush
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array

MAX_DISTANCE = 0.02
"""How far a row may be from the other path, as a share of the largest strain."""


class _Tuning(NamedTuple):
    most_pairs: int = 200_000_000
    """The search stores an index for each pair of a row and a segment, so this limits memory."""
    reversal_cost: float = 0.05
    """A step that is matched to a segment of opposite direction costs this share of its length."""
    delay_cost: float = 1e-9
    """Each later segment costs this much more, so that the earliest of equal matches wins."""
    pieces: int = 500
    """A path of more rows is simplified to this many pieces, or more if MAX_DISTANCE needs it."""
    straight: float = 1e-7
    """A piece this close to its chord, as a share of the largest strain, is not split."""


_TUNING = _Tuning()


class NoCommonPath(InputError):
    """Fewer than two rows of one curve lie on the other."""


def align(reference: Array, other: Array) -> tuple[Array, Array]:
    """The rows of `reference` that lie on the path `other`, and their fractional rows there.

    As in dynamic time warping, the match only moves forward. It prefers segments that run the same
    way, which tells loading from unloading at the same strain, and survives noise.
    """
    scale = np.abs(np.vstack([reference, other])).max()
    if min(len(reference), len(other)) < 2 or scale == 0:
        raise NoCommonPath("the curves have no strain path in common")
    columns = driving_columns(min(reference, other, key=len))
    points, path = reference[:, columns] / scale, other[:, columns] / scale
    corners, progress = _simplified(path)
    if len(points) * len(corners) > _TUNING.most_pairs:
        raise InputError("the curves are too long to interpolate; keep fewer cycles of one")
    rows, places = _aligned(points, path[corners])
    return rows, np.interp(places, progress, np.arange(len(path)))


def _simplified(path: Array) -> tuple[list[int], Array]:
    """The corner rows of a Douglas-Peucker simplification, and every row's place among them.

    The piece that is least straight is split first, so the time does not grow with the square of
    the rows.
    """
    if len(path) <= _TUNING.pieces:
        return [*range(len(path))], np.arange(len(path), dtype=float)

    def shares(first: int, last: int) -> Array:
        """The largest share of the chord that the path has covered, up to each row."""
        chord = path[last] - path[first]
        along = (path[first : last + 1] - path[first]) @ chord / max(chord @ chord, 1e-300)
        return np.maximum.accumulate(along.clip(0, 1))

    def piece(first: int, last: int) -> tuple[float, int, int, int]:
        straight = path[first] + np.outer(shares(first, last), path[last] - path[first])
        offsets = np.linalg.norm(path[first : last + 1] - straight, axis=1)[1:-1]
        if not len(offsets):
            return 0.0, first, last, first
        # Where cycles deviate equally, split at the middle one, so that the piece is halved.
        worst = np.flatnonzero(offsets >= (1 - 1e-9) * offsets.max())
        return -offsets.max(), first, last, first + 1 + int(worst[len(worst) // 2])

    pieces = [piece(0, len(path) - 1)]
    while -pieces[0][0] > (_TUNING.straight if len(pieces) < _TUNING.pieces else MAX_DISTANCE / 4):
        _, first, last, middle = heappop(pieces)
        heappush(pieces, piece(first, middle))
        heappush(pieces, piece(middle, last))
    corners = sorted({row for entry in pieces for row in entry[1:3]})
    parts = [index + shares(*ends)[:-1] for index, ends in enumerate(pairwise(corners))]
    return corners, np.concatenate([*parts, [len(pieces)]])


def _aligned(points: Array, path: Array) -> tuple[Array, Array]:
    starts, sides = path[:-1], np.diff(path, axis=0)
    lengths = np.maximum(np.sum(sides**2, axis=1), 1e-300)

    def project(point: Array) -> tuple[Array, Array]:
        shares = np.sum((point - starts) * sides, axis=1) / lengths
        offsets = point - starts - np.clip(shares, 0, 1)[:, None] * sides
        return shares, np.linalg.norm(offsets, axis=1)

    segments = np.arange(len(sides))
    total, predecessors = np.zeros(len(sides)), np.empty((len(points), len(sides)), dtype=np.int32)
    for row, step in enumerate(np.diff(points, axis=0, prepend=points[:1])):
        best = np.minimum.accumulate(total)
        predecessors[row] = np.maximum.accumulate(np.where(total == best, segments, 0))
        wrong_way = np.linalg.norm(step) * (sides @ step < 0)
        total = best + project(points[row])[1] + _TUNING.reversal_cost * wrong_way
        total += _TUNING.delay_cost * segments

    segment, found = int(total.argmin()), []
    for row in reversed(range(len(points))):
        share, distance = (values[segment] for values in project(points[row]))
        # Beyond either end there is nothing to interpolate.
        beyond = not -1e-6 <= segment + share <= len(sides) + 1e-6
        if distance <= (1e-3 if beyond else MAX_DISTANCE):
            found.append((row, segment + np.clip(share, 0, 1)))
        segment = predecessors[row, segment]
    if len(found) < 2:
        raise NoCommonPath("the curves have no strain path in common; are their units the same?")
    rows, places = np.array(found[::-1]).T
    return rows.astype(int), places


def driving_columns(strain: Array) -> list[int]:
    """The column that moves most, and any that moves while those chosen before it stand still."""
    steps = np.abs(np.diff(strain, axis=0))
    first, *others = np.argsort(-np.ptp(strain, axis=0), kind="stable")
    chosen = [first]
    for column in others:
        alone = steps[:, chosen].max(axis=1) < 0.01 * steps[:, column]
        if steps[alone, column].sum() > 0.05 * np.ptp(strain[:, first]):
            chosen.append(column)
    return chosen
