"""Finding where the rows of one strain path lie on another that was recorded in other steps."""

from heapq import heappop, heappush
from itertools import pairwise

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array

MAX_PAIRS = 200_000_000
REACH = 0.02
"""How far a row may be from the other path, as a share of the largest strain."""
_WRONG_WAY, _LATER = 0.05, 1e-9
_PIECES, _STRAIGHT = 500, 1e-7
"""A longer path is matched in so many pieces, unless fewer are straight or it needs more."""


class NoCommonPath(InputError):
    """Fewer than two rows of one curve lie on the other."""


def align(reference: Array, other: Array) -> tuple[Array, Array]:
    """The rows of `reference` that lie on the path `other`, and their fractional rows there.

    The match only moves forward, and prefers segments that run the same way. That tells loading
    from unloading at the same strain, and survives noise.
    """
    scale = np.abs(np.vstack([reference, other])).max()
    if min(len(reference), len(other)) < 2 or scale == 0:
        raise NoCommonPath("the curves have no strain path in common")
    columns = driving_columns(min(reference, other, key=len))
    points, path = reference[:, columns] / scale, other[:, columns] / scale
    corners, progress = _pieces(path)
    if len(points) * len(corners) > MAX_PAIRS:
        raise InputError("the curves are too long to interpolate; keep fewer cycles of one")
    rows, places = _aligned(points, path[corners])
    return rows, np.interp(places, progress, np.arange(len(path)))


def _pieces(path: Array) -> tuple[list[int], Array]:
    """The rows at which a long path turns or bends most, and every row's place among those.

    The piece that is least straight is split first, so the time does not grow with the square of
    the rows.
    """
    if len(path) <= _PIECES:
        return [*range(len(path))], np.arange(len(path), dtype=float)

    def shares(first: int, last: int) -> Array:
        """Along the chord, as far as each row or one before it has come."""
        chord = path[last] - path[first]
        along = (path[first : last + 1] - path[first]) @ chord / max(chord @ chord, 1e-300)
        return np.maximum.accumulate(along.clip(0, 1))

    def piece(first: int, last: int) -> tuple[float, int, int, int]:
        straight = path[first] + np.outer(shares(first, last), path[last] - path[first])
        misses = np.linalg.norm(path[first : last + 1] - straight, axis=1)[1:-1]
        if not len(misses):
            return 0.0, first, last, first
        # Of cycles that miss alike, the middle one, so that the pieces are halved.
        worst = np.flatnonzero(misses >= (1 - 1e-9) * misses.max())
        return -misses.max(), first, last, first + 1 + int(worst[len(worst) // 2])

    pieces = [piece(0, len(path) - 1)]
    while -pieces[0][0] > (_STRAIGHT if len(pieces) < _PIECES else REACH / 4):
        _, first, last, middle = heappop(pieces)
        heappush(pieces, piece(first, middle))
        heappush(pieces, piece(middle, last))
    corners = sorted({row for own in pieces for row in own[1:3]})
    parts = [index + shares(*ends)[:-1] for index, ends in enumerate(pairwise(corners))]
    return corners, np.concatenate([*parts, [len(pieces)]])


def _aligned(points: Array, path: Array) -> tuple[Array, Array]:
    starts, sides = path[:-1], np.diff(path, axis=0)
    lengths = np.maximum(np.sum(sides**2, axis=1), 1e-300)

    def project(point: Array) -> tuple[Array, Array]:
        shares = np.sum((point - starts) * sides, axis=1) / lengths
        misses = point - starts - np.clip(shares, 0, 1)[:, None] * sides
        return shares, np.linalg.norm(misses, axis=1)

    segments = np.arange(len(sides))
    total, origins = np.zeros(len(sides)), np.empty((len(points), len(sides)), dtype=np.int32)
    for row, heading in enumerate(np.diff(points, axis=0, prepend=points[:1])):
        best = np.minimum.accumulate(total)
        origins[row] = np.maximum.accumulate(np.where(total == best, segments, 0))
        wrong_way = np.linalg.norm(heading) * (sides @ heading < 0)
        total = best + project(points[row])[1] + _WRONG_WAY * wrong_way + _LATER * segments

    segment, found = int(total.argmin()), []
    for row in reversed(range(len(points))):
        share, distance = (values[segment] for values in project(points[row]))
        # Beyond either end there is nothing to interpolate.
        beyond = not -1e-6 <= segment + share <= len(sides) + 1e-6
        if distance <= (1e-3 if beyond else REACH):
            found.append((row, segment + np.clip(share, 0, 1)))
        segment = origins[row, segment]
    if len(found) < 2:
        raise NoCommonPath("the curves have no strain path in common; are their units the same?")
    rows, places = np.array(found[::-1]).T
    return rows.astype(int), places


def driving_columns(strain: Array) -> list[int]:
    """The column that moves most, and any that moves while those before it stand still."""
    steps = np.abs(np.diff(strain, axis=0))
    first, *others = np.argsort(-np.ptp(strain, axis=0), kind="stable")
    chosen = [first]
    for column in others:
        alone = steps[:, chosen].max(axis=1) < 0.01 * steps[:, column]
        if steps[alone, column].sum() > 0.05 * np.ptp(strain[:, first]):
            chosen.append(column)
    return chosen
