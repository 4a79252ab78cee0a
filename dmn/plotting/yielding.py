"""A yield surface."""

import numpy as np
from matplotlib.figure import Figure

from dmn.base.console import percent
from dmn.online.yielding import YieldSurface
from dmn.plotting.style import panels

_WIDEST = 5
"""The axes reach at most this many times the median radius, since a surface may be open."""


def yield_figure(surface: YieldSurface) -> Figure:
    figure, (axes,) = panels(1, size=(5.4, 5.2))
    axes.plot(*np.vstack([surface.stress, surface.stress[:1]]).T, ".-")
    radius = np.nanmedian(np.linalg.norm(surface.stress, axis=1))
    reach = 1.1 * min(np.nanmax(np.abs(surface.stress)), _WIDEST * radius)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    axes.set(xlabel=surface.components[0], ylabel=surface.components[1])
    axes.set_title(f"Stress at a permanent strain of {percent(surface.offset)}")
    axes.grid(alpha=0.3)
    return figure
