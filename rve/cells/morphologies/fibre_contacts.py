"""The forces between overlapping fibres in a periodic box. Lengths are in fibre diameters."""

import math

from dmn.base.physics import Array
from dmn.kernels.jit import compiled, inlined

Vector = tuple[float, float, float]


@compiled
def list_neighbours(fibres: Array, halves: Array, sides: Array, reach: float, pairs: Array) -> int:
    """Fill `pairs` with the fibres whose axes are within `reach`, and return their number.

    `fibres` (2, n, 3) holds the centres and the directions. A row of `pairs` has two fibres and the
    periods between them, since a pair can recur across the box's faces, even a fibre with itself.
    Pairs for which there is no row are still counted.
    """
    count = 0
    for i in range(len(halves)):
        for j in range(i + 1):
            along_x = _periods(fibres, halves, i, j, 0, sides[0], reach)
            along_y = _periods(fibres, halves, i, j, 1, sides[1], reach)
            along_z = _periods(fibres, halves, i, j, 2, sides[2], reach)
            for x in range(*along_x):
                for y in range(*along_y):
                    for z in range(*along_z):
                        if i == j and (x, y, z) <= (0, 0, 0):
                            continue
                        between = _closest(fibres, halves, sides, (i, j, x, y, z))[0]
                        if _dot(between, between) < reach * reach:
                            if count < len(pairs):
                                for k, entry in enumerate((i, j, x, y, z)):
                                    pairs[count, k] = entry
                            count += 1
    return count


@compiled
def add_contact_forces(
    fibres: Array, halves: Array, sides: Array, reach: float, pairs: Array, forces: Array
) -> float:
    """Add each fibre's force and its first moment along the axis. Return the largest overlap."""
    largest = 0.0
    for row in pairs:
        i, j = row[0], row[1]
        between, s, t = _closest(fibres, halves, sides, (i, j, row[2], row[3], row[4]))
        distance = math.sqrt(_dot(between, between))
        if distance < reach:
            largest = max(largest, reach - distance)
            for k in range(3):
                push = between[k] * (reach - distance) / max(distance, 1e-12)
                forces[0, i, k] += push
                forces[0, j, k] -= push
                forces[1, i, k] += s * push
                forces[1, j, k] -= t * push
    return largest


@inlined
def _periods(
    fibres: Array, halves: Array, i: int, j: int, axis: int, side: float, reach: float
) -> tuple[int, int]:
    """The range of periods along an axis for which the two fibres' bounding boxes are near."""
    width = reach + halves[i] * abs(fibres[1, i, axis]) + halves[j] * abs(fibres[1, j, axis])
    offset = fibres[0, i, axis] - fibres[0, j, axis]
    return math.ceil((offset - width) / side), math.floor((offset + width) / side) + 1


@inlined
def _closest(
    fibres: Array, halves: Array, sides: Array, pair: tuple[int, int, int, int, int]
) -> tuple[Vector, float, float]:
    """The shortest vector from the second axis to the first, and where it meets each."""
    i, j, x, y, z = pair
    p, q = _vector(fibres[1, i]), _vector(fibres[1, j])
    periods = x * sides[0], y * sides[1], z * sides[2]
    offset = _plus(_plus(_vector(fibres[0, i]), -1.0, _vector(fibres[0, j])), -1.0, periods)
    cosine, on_p, on_q = _dot(p, q), _dot(offset, p), _dot(offset, q)
    s = _clipped((cosine * on_q - on_p) / max(1.0 - cosine * cosine, 1e-12), halves[i])
    t = _clipped(on_q + s * cosine, halves[j])
    s = _clipped(t * cosine - on_p, halves[i])
    return _plus(_plus(offset, s, p), -t, q), s, t


@inlined
def _vector(row: Array) -> Vector:
    return row[0], row[1], row[2]


@inlined
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _clipped(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
