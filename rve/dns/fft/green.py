"""The preconditioner: the exact inverse of a uniform medium's matrix, in single precision.

In Fourier space that matrix is a real d × d one for each frequency θ. Along each axis it is a sum
of terms in 1, 1 − cos θ and sin θ.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import product

import numpy as np
from scipy import fft

from dmn.base.notation import Array
from dmn.kernels.algebra import dot, factorize, solve
from dmn.kernels.blocks import rows, scratch
from dmn.kernels.jit import compiled
from dmn.kernels.lanes import WIDTH, where, zero
from dmn.kernels.point import Axes
from rve.cells.grid import slabs
from rve.dns.fft.integrands import Layout
from rve.dns.intrinsics import aligned, load, store
from rve.machine import share

_PIECE = 2**17
"""So many numbers are transformed at a time, which keeps them in the processor's cache."""
_WAVES = np.array([[1, 0, 0], [1, -1, 1j], [1, -1, -1j]])
"""exp(i k θ) in those three terms, for k = 0, 1 and −1."""


class Green:
    """A pencil is a frequency within the layers. The spectrum is (layers, d, pencils)."""

    def __init__(self, layout: Layout, strain_matrix: Array) -> None:
        self._layout, self._unit_symbols = layout, _unit_symbols(strain_matrix)
        (layers, count, _), columns, d = layout.kinds.shape, layout.columns, len(layout.axes.space)
        self._shape, self._plane = (layers, d, count, columns), (count, columns)[3 - d :]
        along = np.arange(columns // 2 + 1)
        self._pencils = count * len(along)
        # An odd number of cache lines, or all layers would compete for the same few.
        self._width = width = (-(-self._pencils // WIDTH) | 1) * WIDTH

        def by_lane(values: Array) -> Array:
            spread = np.pad(values, ((0, 0), (0, width - self._pencils))).repeat(2, axis=1)
            return spread.reshape(len(values), -1, WIDTH).swapaxes(0, 1).copy()

        terms = _terms(columns)[:, : len(along)]
        self._terms = by_lane(np.kron(_terms(count), terms) if d == 3 else terms)
        # The other half of the spectrum is not stored.
        twice = np.where((along == 0) | (2 * along == columns), 1.0, 2.0)
        self._weights = by_lane(np.tile(twice, count)[None]) / (layers * count * columns)
        self._across = _terms(layers).T.copy()
        self._slabs = slabs(self._shape, _PIECE)
        self._bundles = slabs((width // WIDTH, 2 * layers * d * WIDTH), _PIECE)

    def of(self, stiffness: Array) -> Callable[[Array, Array], float]:
        """For this medium: it fills in the displacement under forces, and returns their work."""
        spectrum = aligned((*self._shape[:2], self._width), np.complex64)
        spectrum[..., self._pencils :] = 0
        return partial(self._apply, np.tensordot(self._unit_symbols, stiffness, 2), spectrum)

    def _apply(self, symbol: Array, spectrum: Array, forces: Array, result: Array) -> float:
        forces, result = forces.reshape(self._shape), result.reshape(self._shape)
        used, axes = spectrum[..., : self._pencils], (2, 3)[-len(self._plane) :]
        tables, numbers = (symbol, self._terms, self._across, self._weights), spectrum.view("f4")

        def forward(own: slice) -> None:
            used[own] = fft.rfftn(forces[own], axes=axes).reshape(used[own].shape)

        def across_layers(own: slice) -> float:
            bundle, work = spectrum[..., WIDTH * own.start : WIDTH * own.stop], np.empty(WIDTH)
            _in_place(fft.fft, bundle)
            _invert(self._layout.axes, tables, numbers, 2 * own.start, 2 * own.stop, work)
            _in_place(fft.ifft, bundle)
            return float(work.sum())

        def backward(own: slice) -> None:
            planes = used[own].reshape(*result[own].shape[:3], -1)
            if len(axes) == 2:
                planes = fft.ifft(planes, axis=2, overwrite_x=True)
            result[own] = fft.irfft(planes, self._plane[-1])

        share(forward, self._slabs)
        work = sum(share(across_layers, self._bundles))
        share(backward, self._slabs)
        return float(work)


def _in_place(transform: Callable[..., Array], bundle: Array) -> None:
    if not np.may_share_memory(result := transform(bundle, axis=0, overwrite_x=True), bundle):
        bundle[:] = result


def _unit_symbols(B: Array) -> Array:
    """The matrix of each product of terms, for each entry of the stiffness: (3ᵈ, d, d, m, m)."""
    places = np.array([*product((0, 1), repeat=B.shape[1])])
    waves = [[reduce(np.kron, _WAVES[a - b]) for b in places] for a in places]
    matrices = np.einsum("aiqk,bjql->abijkl", B, B, optimize=True) / len(places)
    symbols = np.tensordot(np.real(waves), matrices, ((0, 1), (0, 1)))
    # A translation costs nothing; the kernel knows it by this exact zero.
    symbols[0] = 0
    return symbols


def _terms(count: int) -> Array:
    angles = 2 * np.pi * np.arange(count) / count
    return np.array([np.ones(count), 2 * np.sin(angles / 2) ** 2, np.sin(angles)])


@compiled
def _invert(
    axes: Axes, tables: tuple[Array, ...], spectrum: Array, first: int, last: int, work: Array
) -> None:
    """Solve at each frequency of the lanes `first` to `last` of every layer."""
    (symbol, terms, across, weights), real, d = tables, zero(axes.lanes), axes.space
    parts, total = scratch(real, ((0, 0, 0), d, d)), real
    coefficients = rows(symbol, 0.0, (d, d))
    for number in range(first, last):
        for part in range(3):
            for i in range(len(d)):
                for j in range(len(d)):
                    entry = real
                    for term in range(terms.shape[1]):
                        own = load(terms, WIDTH * (number * terms.shape[1] + term))
                        entry += coefficients[part * terms.shape[1] + term, i, j] * own
                    parts[part, i, j] = entry
        for layer in range(len(spectrum)):
            matrix, force, shift = scratch(real, (d, d)), scratch(real, (d,)), scratch(real, (d,))
            start = layer * len(d) * spectrum.shape[2] + WIDTH * number
            for i in range(len(d)):
                force[i] = shift[i] = load(spectrum, start + i * spectrum.shape[2])
                for j in range(len(d)):
                    varying = across[layer, 1] * parts[1, i, j] + across[layer, 2] * parts[2, i, j]
                    matrix[i, j] = parts[0, i, j] + varying
            resists = matrix[0, 0] > 0.0
            factorize(matrix, 0.0)
            solve(matrix, shift)
            for i in range(len(d)):
                shift[i] = where(resists, shift[i], 0.0)
                store(spectrum, start + i * spectrum.shape[2], shift[i])
            total += dot(force, shift) * load(weights, WIDTH * number)
    store(work, 0, total)
