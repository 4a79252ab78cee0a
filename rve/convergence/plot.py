"""A picture of a cell's convergence."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from dmn.base.console import percent
from dmn.data.curves.curve import Curve
from dmn.plotting.curves import draw_curves
from dmn.plotting.style import panels
from rve.convergence.api import Convergence


def convergence_figure(result: Convergence) -> Figure:
    """The largest stress at each resolution, their errors, and that stress in the other samples."""
    mesh, sample, curve = result.mesh, result.sample, result.curve
    figure, axes = panels(1 + bool(mesh) + bool(sample), 3, (4.6, 3.8))
    component = int(np.abs(curve.stress).max(axis=0).argmax())
    draw = _draw_moduli if result.elastic else partial(draw_curves, component=component)
    curves = {"the cell": curve}
    if mesh:
        levels = sorted(mesh.levels, key=lambda level: level.refinement)
        curves = {"limit": mesh.limit_of_levels}
        curves |= {f"{level.elements:,} elements": level.curve for level in levels}
        _draw_errors(axes[1], result)
    draw(axes[0], curves)
    axes[0].set_title(f"Mesh error: {percent(mesh.error) if mesh else 'unknown'}")
    axes[0].legend()
    if sample:
        draw(axes[-1], {"the cell": curve} | {f"{i}": one for i, one in enumerate(sample.curves)})
        for line in axes[-1].lines[1:]:
            line.set(color="C0", alpha=0.6, lw=1, label="_")
        axes[-1].lines[1].set_label("its windows" if sample.windows else "other seeds")
        axes[-1].set_title(f"Sample error: {percent(sample.error)}")
        axes[-1].legend()
    return figure


def _draw_errors(axes: Any, result: Convergence) -> None:
    elements, errors = np.transpose([(row["elements"], row["error"]) for row in result.levels()])
    axes.semilogx(elements, 100 * errors, "o-")
    axes.set_xticks(elements, [f"{count:,.0f}" for count in elements])
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="elements", ylabel="estimated error, %", ylim=0, title="Against the limit")
    axes.grid(alpha=0.3)


def _draw_moduli(axes: Any, curves: dict[str, Curve]) -> None:
    """Each step of these curves is a uniaxial test or a shear. The first curve is the reference."""
    for index, (name, curve) in enumerate(curves.items()):
        physics, count = curve.notation, len(curve) - 1
        strain = (curve.strain[1:] - physics.undeformed).diagonal() * physics.scale[:count] ** 2
        names = [f"E{ij[0]}" if ij[0] == ij[1] else f"G{ij}" for ij in physics.components]
        style = {"marker": "_", "ms": 24} if index else {"marker": "o", "c": "k", "mfc": "none"}
        axes.plot(names[:count], curve.stress[1:].diagonal() / strain, ls="", label=name, **style)
    axes.set(ylabel="modulus")
    axes.margins(x=0.2)
    axes.grid(alpha=0.3)
