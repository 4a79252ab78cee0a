"""Spinodal decomposition, from the Cahn-Hilliard equation."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy import fft
from scipy.ndimage import map_coordinates
from scipy.optimize import brentq

from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.voxels import voxel_cell


class _Tuning(NamedTuple):
    grid: int = 96
    """The 2D equation is solved on this many points a side, and the 3D one on half as many."""
    fine_grid: int = 384
    """The 2D field is interpolated to this many points a side, for smooth level lines."""
    width: float = 0.014
    """This is the interface width w, which sets the size of the domains."""
    time_step: float = 2e-5
    """The 3D step is four times as long, because its interfaces are twice as wide."""
    late_steps: range = range(600, 1001, 25)
    """The pattern is taken from one of these steps."""


_TUNING = _Tuning()


def spinodal(fraction: float, rng: np.random.Generator) -> list[Array]:
    """The level line of the concentration that leaves `fraction` in phase 1."""
    shape = (_TUNING.grid, _TUNING.grid)
    spectra = _cahn_hilliard(fraction, rng, shape, _TUNING.width, _TUNING.time_step)
    # Choose a step at which no neck is about to pinch off, as that would leave a cusp.
    field = max(map(_fine_field, spectra), key=lambda field: _least_slope(field, fraction))
    level = brentq(lambda c: _area_above(field, c) - fraction, -2, 2, xtol=1e-7)
    return _join(_level_lines(field, level))


def spinodal_voxels(fraction: float, size: float, rng: np.random.Generator) -> Cell:
    """A 3D image, with domains twice as wide. The size changes the voxels, not the pattern."""
    grid, count = _TUNING.grid // 2, round(1 / size)
    width, dt = 2 * _TUNING.width, 4 * _TUNING.time_step
    *_, spectrum = _cahn_hilliard(fraction, rng, (grid,) * 3, width, dt)
    centres = (np.indices((count,) * 3) + 0.5) * grid / count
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
    for step in range(_TUNING.late_steps.stop):
        explicit = fft.rfftn(field) - dt * k2 * fft.rfftn(field * (field * field - 3))
        spectrum = explicit / (1 + dt * k2 * (2 + width**2 * k2))
        field = fft.irfftn(spectrum)
        if step in _TUNING.late_steps:
            # A slight blur leaves no plateaus, so any level is smooth.
            yield spectrum * np.exp(-k2 * width**2 / 2)


def _fine_field(spectrum: Array) -> Array:
    coarse, fine = _TUNING.grid, _TUNING.fine_grid
    padded = np.insert(spectrum, [coarse // 2] * (fine - coarse), 0, axis=0)
    return np.pad(fft.irfft2(padded, (fine, fine)) * (fine / coarse) ** 2, (0, 1), mode="wrap")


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
