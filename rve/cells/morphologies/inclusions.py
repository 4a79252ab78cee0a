"""Random equal discs or ellipses, free to cross the cell's edges and corners."""

from itertools import product

import numpy as np
from scipy.optimize import minimize

from dmn.base.errors import InputError
from dmn.base.physics import Array, plane_rotation
from rve.cells.cell import Cell
from rve.cells.morphologies.ellipsoids import ellipsoid_image
from rve.cells.morphologies.interfaces import mesh_interfaces

_DIRECTIONS = np.linspace(0, 2 * np.pi, 72, endpoint=False)
_UNIT = np.column_stack([np.cos(_DIRECTIONS), np.sin(_DIRECTIONS)])
_IMAGES = np.array(list(product((-1, 0, 1), repeat=2)))


def inclusions(
    fraction: float, rng: np.random.Generator, count: int = 10, aspect: float = 1.0
) -> list[Array]:
    """`count` inclusions of phase 1, with axes in the ratio `aspect`."""
    if not (1 <= count <= 400 and 1 <= aspect <= 10):
        raise InputError("the count must be from 1 to 400, and the aspect from 1 to 10")
    radius = np.sqrt(fraction / (count * np.pi))
    axes = radius * np.array([aspect**0.5, aspect**-0.5])
    gap = radius * float(np.interp(fraction, [0.3, 0.6], [0.3, 0.1]))
    angles = np.linspace(0, 2 * np.pi, 721)
    outline = axes * np.column_stack([np.cos(angles), np.sin(angles)])
    outline[-1] = outline[0]
    for _ in range(30):
        # Start from random places, and push apart by a little more than is needed.
        start = (rng.random((count, 3)) * (1, 1, np.pi * radius)).ravel()
        result = minimize(_overlap, start, (axes, 1.1 * gap), "L-BFGS-B", True, tol=1e-12)
        if result.fun < 0.1**2:
            return [
                outline @ plane_rotation(arc / radius).T + (x, y)
                for x, y, arc in result.x.reshape(-1, 3)
            ]
    raise InputError(
        f"{count} inclusions of aspect {aspect:g} do not fit at fraction {fraction:g}; "
        "lower the fraction or the aspect, or change the count"
    )


def discs(
    fraction: float,
    size: float,
    rng: np.random.Generator,
    count: int = 10,
    aspect: float = 1.0,
    coating: float = 0.0,
    straight: bool = False,
) -> Cell:
    """Inclusions, with a coating of phase 3 that is `coating` radii thick."""
    check_coating(coating)
    outlines = inclusions(fraction * (1 + coating) ** 2, rng, count, aspect)
    centres = [xy[:-1].mean(axis=0) for xy in outlines]
    if not straight:
        # The packing's last digits differ between processors, and would give another mesh.
        outlines = [xy - c + c.round(5) for xy, c in zip(outlines, centres, strict=True)]
        centres = [c.round(5) for c in centres]
    cores = [(xy + coating * c) / (1 + coating) for xy, c in zip(outlines, centres, strict=True)]
    coatings = outlines if coating else []
    return mesh_interfaces(cores, size, coatings, straight=straight, centres=centres)


def disc_image(
    extruded: bool,
    fraction: float,
    size: float,
    rng: np.random.Generator,
    count: int = 10,
    aspect: float = 1.0,
    coating: float = 0.0,
) -> Cell:
    """An image of the same inclusions as `discs` makes."""
    check_coating(coating)
    enclosed = [fraction, fraction * (1 + coating) ** 2][: 1 + bool(coating)]
    outlines = np.array(inclusions(enclosed[-1], rng, count, aspect))[:, :-1]
    centres = outlines.mean(axis=1)
    ends = outlines[:, [0, outlines.shape[1] // 4]] - centres[:, None]
    return ellipsoid_image(centres, ends.swapaxes(1, 2) / (1 + coating), size, enclosed, extruded)


def check_coating(coating: float) -> None:
    if not (coating == 0 or 0.05 <= coating <= 2):
        raise InputError(f"the coating must be from 0.05 to 2 radii, or 0 for none, not {coating}")


def _overlap(placement: Array, axes: Array, gap: float) -> tuple[float, Array]:
    """The sum of squared shortfalls from `gap`, in units of `gap`, and its gradient.

    By the separating axis theorem, two convex shapes are as far apart as their projections are on
    the best direction.
    """
    radius, placed = np.sqrt(axes.prod()), placement.reshape(-1, 3)
    relative = _DIRECTIONS - placed[:, 2:] / radius
    support = np.hypot(axes[0] * np.cos(relative), axes[1] * np.sin(relative))
    support_slope = (axes[0] ** 2 - axes[1] ** 2) * np.sin(2 * relative) / (2 * support * radius)
    offsets = placed[:, None, :2] - placed[:, :2]
    offsets = (offsets - offsets.round())[:, :, None] + _IMAGES
    distances = np.linalg.norm(offsets, axis=-1)
    i, j, image = np.nonzero((distances > 0) & (distances < 2 * axes[0] + 2 * gap))
    clearance = offsets[i, j, image] @ _UNIT.T - support[i] - support[j]
    best = clearance.argmax(axis=1)
    shortfall = np.maximum(1 - clearance.max(axis=1) / gap, 0)
    gradient = np.zeros_like(placed)
    push = np.column_stack([-_UNIT[best], support_slope[i, best]])
    np.add.at(gradient, i, 2 * shortfall[:, None] * push / gap)
    return float(shortfall @ shortfall) / 2, gradient.ravel()
