"""Wavy layers of varying thickness, continuous along x, and in 3D along z too."""

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.meshes.grid import grid_elements


def layered(
    fraction: float, rng: np.random.Generator, count: int = 4, waviness: float = 1.0
) -> list[Array]:
    """`count` layers of each phase. A `waviness` of zero makes them flat."""
    thickness, amplitudes = _layers(fraction, rng, count, waviness)
    x = np.linspace(0, 1, 801)

    def wave() -> Array:
        modes = np.arange(1, 4)[:, None]
        amplitude = rng.normal(size=(3, 1)) / modes
        shape = amplitude * np.sin(2 * np.pi * (modes * x + rng.random((3, 1))))
        total = np.append(shape.sum(axis=0)[:-1], shape[:, 0].sum())
        return waviness * total / np.abs(total).max()

    common = 0.15 / count * wave()
    heights = np.cumsum(thickness) - thickness
    return [
        np.column_stack([x, height + common + amplitude * wave()])[:: -1 if index % 2 else 1]
        for index, (height, amplitude) in enumerate(zip(heights, amplitudes, strict=True))
    ]


def sheets(
    fraction: float, size: float, rng: np.random.Generator, count: int = 2, waviness: float = 1.0
) -> Cell:
    """Layers in 3D, as a grid of hexahedra that bends with them."""
    thickness, amplitudes = _layers(fraction, rng, count, waviness)
    across = max(round(1 / size), 4)
    z, x = 2 * np.pi * np.indices((across + 1, across + 1)) / across

    def wave() -> Array:
        modes = (x, z, x + z, x - z)
        total = sum(rng.normal() * np.sin(mode + 2 * np.pi * rng.random()) for mode in modes)
        return waviness * total / np.abs(total).max()

    # The cell's top and bottom are flat, and halve the last layer.
    heights = np.cumsum(thickness) - thickness + thickness[-1] / 2
    surfaces = [0 * x, *(h + a * wave() for h, a in zip(heights, amplitudes, strict=True))]
    surfaces.append(1 + 0 * x)
    rows = np.ceil(np.diff([0, *heights, 1]) / size).astype(int)
    levels = map(np.linspace, surfaces, surfaces[1:], rows, [False] * len(rows))
    y = np.concatenate([*levels, surfaces[-1:]])[::-1].swapaxes(0, 1)
    coordinates = np.broadcast_arrays(x[:, None] / (2 * np.pi), y, z[:, None] / (2 * np.pi))
    shape = (across, int(rows.sum()), across)
    phase = np.broadcast_to(np.repeat(1 - np.arange(len(rows)) % 2, rows)[::-1, None], shape)
    points = np.stack(coordinates, -1).reshape(-1, 3)
    return Cell(points, grid_elements(shape), "hexahedron", phase.ravel(), ("1", "2"))


def _layers(
    fraction: float, rng: np.random.Generator, count: int, waviness: float
) -> tuple[Array, Array]:
    """Each layer's thickness, and the amplitude of the waves of its lower interface."""
    if not (1 <= count <= 100 and 0 <= waviness <= 2):
        raise InputError("the count must be from 1 to 100, and the waviness from 0 to 2")
    shares = rng.uniform(0.7, 1.3, (count, 2))
    thickness = (shares / shares.sum(axis=0) * (fraction, 1 - fraction)).ravel()
    # An interface moves by less than half of each layer beside it, so that none cross.
    return thickness, 0.4 * np.minimum(thickness, np.roll(thickness, 1)) / max(waviness, 1)
