"""Young's modulus by direction."""

from itertools import combinations

import numpy as np
from matplotlib.figure import Figure

from dmn.data.samples.engineering import young_modulus
from dmn.online.homogenization import Homogenized


def modulus_figure(result: Homogenized) -> Figure:
    """A polar plot for each plane of two axes, all to one scale."""
    angles, axes = np.linspace(0, 2 * np.pi, 721)[:, None], np.eye(result.notation.dim)
    planes = {
        (i, j): young_modulus(result.stiffness, np.cos(angles) * axes[i] + np.sin(angles) * axes[j])
        for i, j in combinations(range(len(axes)), 2)
    }
    figure = Figure((4.4 * len(planes), 4.8), layout="constrained")
    figure.suptitle("Young's modulus" + f", in plane {result.plane}" * bool(result.plane))
    for place, ((i, j), moduli) in enumerate(planes.items(), 1):
        panel = figure.add_subplot(1, len(planes), place, projection="polar")
        panel.plot(angles, moduli, lw=1.6)
        panel.set_ylim(0, 1.05 * max(map(np.max, planes.values())))
        panel.tick_params(axis="y", labelsize=8)
        extremes = f"{moduli.min():.5g} to {moduli.max():.5g}"
        panel.set_xlabel(f"From axis {i + 1} towards axis {j + 1}: {extremes}")
    return figure
