"""The eigenvalues of a symmetric tensor, and the divided differences of ½ ln on them."""

import math

from dmn.kernels.algebra import Real
from dmn.kernels.blocks import Block
from dmn.kernels.jit import called, inlined
from dmn.kernels.lanes import any_lane, where


@called
def diagonalize(A: Block, axes: Block) -> None:
    """Jacobi's eigenvalue method: A becomes diagonal, and `axes` gets the eigenvector columns."""
    d = len(A)
    for i in range(d):
        for j in range(d):
            axes[i, j] = 1.0 * (i == j)
    for _ in range(12):
        rotated = False
        for p in range(d):
            for q in range(p):
                off, gap = A[p, q], 0.5 * (A[q, q] - A[p, p])
                if not any_lane(abs(off) > 1e-17 * (abs(A[p, p]) + abs(A[q, q]))):
                    continue
                reach = abs(gap) + math.sqrt(gap * gap + off * off)
                t = where(gap < 0.0, -off, off) / max(reach, abs(off) + 1e-300)
                c = 1.0 / math.sqrt(1.0 + t * t)
                s, rotated = t * c, True
                A[p, p], A[q, q], A[p, q], A[q, p] = A[p, p] - t * off, A[q, q] + t * off, 0.0, 0.0
                for r in range(d):
                    axes[r, p], axes[r, q] = (
                        c * axes[r, p] - s * axes[r, q],
                        s * axes[r, p] + c * axes[r, q],
                    )
                    if (r - p) * (r - q):
                        A[r, p], A[r, q] = c * A[r, p] - s * A[r, q], s * A[r, p] + c * A[r, q]
                        A[p, r], A[q, r] = A[r, p], A[r, q]
        if not rotated:
            break


@inlined
def log_slope(a: Real, b: Real, difference: Real) -> Real:
    """(½ ln a − ½ ln b)/(a − b), given its numerator."""
    inverse = 1.0 / (a + b)
    z = (a - b) * (a - b) * inverse * inverse
    series = inverse * (1.0 + z * (1.0 / 3.0 + z * (0.2 + z * (1.0 / 7.0))))
    return where(z < 4e-4, series, difference / (a - b))


@inlined
def log_curvature(values: Block, slopes: Block, a: int, b: int, c: int) -> Real:
    """The second divided difference, over the two values that are farthest apart."""
    rise, run = slopes[a, b] - slopes[b, c], values[a] - values[c]
    for i, j, k in ((b, c, a), (c, a, b)):
        wider = abs(values[i] - values[k]) > abs(run)
        rise = where(wider, slopes[i, j] - slopes[j, k], rise)
        run = where(wider, values[i] - values[k], run)
    total = values[a] + values[b] + values[c]
    close = abs(run) < 1e-6 * total
    return where(close, -2.25, rise) / where(close, total * total, run)
