"""Spinodal decomposition, from the Cahn-Hilliard equation."""

from collections.abc import Iterator

import numpy as np
from contourpy import contour_generator
from scipy import fft
from scipy.ndimage import map_coordinates
from scipy.optimize import brentq

from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.voxels import voxel_cell

_GRID, _FINE_GRID = 96, 384
_WIDTH, _TIME_STEP, _LATE_STEPS = 0.014, 2e-5, range(600, 1001, 25)


def spinodal(fraction: float, rng: np.random.Generator) -> list[Array]:
    """The level line of the concentration that leaves `fraction` in phase 1."""
    # A moment at which no neck is about to pinch off, as that would leave a cusp.
    moments = map(_refined, _cahn_hilliard(fraction, rng, (_GRID, _GRID), _WIDTH, _TIME_STEP))
    field = max(moments, key=lambda moment: _least_slope(moment, fraction))
    level = brentq(lambda c: _area_above(field, c) - fraction, -2, 2, xtol=1e-7)
    return _join(_level_lines(field, level))


def spinodal_voxels(fraction: float, size: float, rng: np.random.Generator) -> Cell:
    """The same in 3D, with domains twice as wide. The size changes the voxels, not the pattern."""
    *_, spectrum = _cahn_hilliard(fraction, rng, (_GRID // 2,) * 3, 2 * _WIDTH, 4 * _TIME_STEP)
    count = round(1 / size)
    centres = (np.indices((count,) * 3) + 0.5) * (_GRID // 2) / count
    field = map_coordinates(fft.irfftn(spectrum), centres, mode="grid-wrap")
    first = max(round(fraction * field.size), 1)
    phase = field < np.sort(field, None)[-min(first, field.size - 1)]
    return voxel_cell(phase.astype(int), ("1", "2"), 1 / count)


def _cahn_hilliard(
    fraction: float, rng: np.random.Generator, shape: tuple[int, ...], width: float, dt: float
) -> Iterator[Array]:
    """Late spectra of ∂c/∂t = Δ(c³ − c − w² Δc), by a stabilised semi-implicit spectral scheme."""
    waves = 2 * np.pi * fft.fftfreq(shape[0], 1 / shape[0])
    k2 = sum(np.ix_(*[waves**2] * len(shape)))[..., : shape[0] // 2 + 1]  # type: ignore[index]
    field = np.clip(2 * fraction - 1, -0.3, 0.3) + 0.1 * rng.normal(size=shape)
    for step in range(_LATE_STEPS.stop):
        explicit = fft.rfftn(field) - dt * k2 * fft.rfftn(field * (field * field - 3))
        spectrum = explicit / (1 + dt * k2 * (2 + width**2 * k2))
        field = fft.irfftn(spectrum)
        if step in _LATE_STEPS:
            # A slight blur leaves no plateaus, so any level is smooth.
            yield spectrum * np.exp(-k2 * width**2 / 2)


def _refined(spectrum: Array) -> Array:
    padded = np.insert(spectrum, [_GRID // 2] * (_FINE_GRID - _GRID), 0, axis=0)
    fine = fft.irfft2(padded, (_FINE_GRID, _FINE_GRID)) * (_FINE_GRID / _GRID) ** 2
    return np.pad(fine, (0, 1), mode="wrap")


def _least_slope(field: Array, fraction: float) -> float:
    distance = np.abs(field - np.quantile(field, 1 - fraction))
    return float(np.hypot(*np.gradient(field))[distance <= np.quantile(distance, 0.1)].min())


def _area_above(field: Array, level: float) -> float:
    slope = np.hypot(*np.gradient(field)) + 1e-12
    return float(np.clip(0.5 + (field - level) / slope, 0, 1)[:-1, :-1].mean())


def _level_lines(field: Array, level: float) -> list[Array]:
    """contourpy keeps the higher values on a line's left."""
    grid = np.linspace(0, 1, len(field))
    return [np.asarray(line) for line in contour_generator(grid, grid, field).lines(level)]


def _join(lines: list[Array]) -> list[Array]:
    """Link lines across the grid's edges, and drop specks that are too small to mesh."""
    interfaces = []
    while lines:
        chain = lines.pop()
        while True:
            jumps = chain[-1] - np.array([chain[0], *(line[0] for line in lines)])
            nearest = np.abs(jumps - jumps.round()).sum(axis=1).argmin()
            if nearest == 0:
                break
            chain = np.vstack([chain, lines.pop(nearest - 1)[1:] + jumps[nearest].round()])
        if np.ptp(chain, axis=0).max() > 0.012:
            interfaces.append(chain)
    return interfaces
