"""Wavy layers of varying thickness, continuous along x."""

import numpy as np

from dmn.errors import InputError
from dmn.notation import Array


def layered(
    fraction: float, rng: np.random.Generator, count: int = 4, waviness: float = 1.0
) -> list[Array]:
    """`count` layers of each phase. A `waviness` of zero makes them flat."""
    if not (1 <= count <= 100 and 0 <= waviness <= 2):
        raise InputError("the count must be from 1 to 100, and the waviness from 0 to 2")
    x = np.linspace(0, 1, 801)

    def wave() -> Array:
        modes = np.arange(1, 4)[:, None]
        shape = (
            rng.normal(size=(3, 1)) / modes * np.sin(2 * np.pi * (modes * x + rng.random((3, 1))))
        )
        total = np.append(shape.sum(axis=0)[:-1], shape[:, 0].sum())
        return waviness * total / np.abs(total).max()

    shares = rng.uniform(0.7, 1.3, (count, 2))
    thickness = (shares / shares.sum(axis=0) * (fraction, 1 - fraction)).ravel()
    # An interface strays by less than half of each layer beside it, so none cross.
    freedom = 0.4 * np.minimum(thickness, np.roll(thickness, 1)) / max(waviness, 1)
    common = 0.15 / count * wave()
    heights = np.cumsum(thickness) - thickness
    return [
        np.column_stack([x, height + common + stray * wave()])[:: -1 if index % 2 else 1]
        for index, (height, stray) in enumerate(zip(heights, freedom, strict=True))
    ]
