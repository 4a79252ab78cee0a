"""Stress-strain curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dmn.data.curves.columns import EXTRAS
from dmn.data.curves.curve import Curve
from dmn.plotting.style import panels, plain


def curves_figure(curves: Mapping[str, Curve]) -> Figure:
    """A panel for each component that carries stress. The first curve is the reference."""
    components = loaded_components(next(iter(curves.values())))
    figure, axes = panels(len(components), 3, (5, 3.8))
    for panel, component in zip(axes, components, strict=True):
        draw_curves(panel, curves, component)
    axes[0].legend()
    return figure


def response_figure(curve: Curve) -> Figure:
    """Stress against strain, and both against the time and the temperature where those change."""
    physics, stressed = curve.notation, bool(curve.stress.any())
    kinds = {
        "stress": (physics.stress_names, curve.stress),
        "strain": (physics.strain_names, curve.strain - physics.undeformed),
    }
    histories = [
        (name, kind)
        for name in EXTRAS
        for kind in kinds
        if np.ptp(curve.extras.get(name, 0)) > 0 and (stressed or kind == "strain")
    ]
    components = loaded_components(curve) if stressed or not histories else []
    figure, axes = panels(len(components) + len(histories), 3, (5, 3.8))
    for panel, component in zip(axes, components, strict=False):
        draw_curves(panel, {"": curve}, component)
        panel.lines[0].set_linestyle("-")
        if (phase := curve.failed_phase) is not None:
            end = panel.lines[0].get_xydata()[-1]
            panel.plot(*end, "X", color="C3", ms=9, zorder=4, label=f"phase {plain(phase)} fails")
            panel.legend()
    for panel, (along, kind) in zip(axes[len(components) :], histories, strict=True):
        names, values = kinds[kind]
        peaks = np.abs(values).max(axis=0)
        for name in np.array(names)[peaks >= 0.1 * peaks.max()]:
            panel.plot(curve[along], curve[name], ".-", label=name)
        panel.set(xlabel=along, ylabel=kind)
        panel.grid(alpha=0.3)
        panel.legend()
    return figure


def loaded_components(curve: Curve) -> list[int]:
    """The components with a stress worth a panel, or else the one with most strain."""
    peaks = np.nan_to_num(np.abs(curve.stress)).max(axis=0)
    return np.flatnonzero(peaks > 0.1 * peaks.max()).tolist() or [_main_strain(curve)]


def draw_curves(axes: Any, curves: Mapping[str, Curve], component: int) -> None:
    """One stress against its own strain or, if that stands still, against the main strain."""
    reference = next(iter(curves.values()))
    along = component if np.ptp(reference.strain[:, component]) > 0 else _main_strain(reference)
    for index, (name, curve) in enumerate(curves.items()):
        strain, stress = curve.strain[:, along], curve.stress[:, component]
        axes.plot(strain, stress, label=plain(name), **_style(index))
    physics = reference.notation
    axes.set(xlabel=physics.strain_names[along], ylabel=physics.stress_names[component])
    axes.locator_params(axis="x", nbins=5)
    axes.grid(alpha=0.3)


def worst_column(reference: Curve, other: Curve) -> str:
    """The stress or strain column with the largest relative error, for curves of the same steps."""
    physics, rows = reference.notation, min(len(reference), len(other))
    errors, rest = dict[str, float](), physics.undeformed
    for names, expected, found in (
        (physics.stress_names, reference.stress, other.stress),
        (physics.strain_names, reference.strain - rest, other.strain - rest),
    ):
        gap = np.abs(found[:rows] - expected[:rows]).max(axis=0, initial=0)
        size = np.abs(expected).max()
        errors |= dict(zip(names, gap / size if size > 1e-12 else 0 * gap, strict=True))
    return max(errors, key=errors.__getitem__)


def draw_by_step(axes: Any, curves: Mapping[str, Curve], column: str) -> None:
    """One column against the step, which suits a path that changes direction."""
    for index, (name, curve) in enumerate(curves.items()):
        axes.plot(curve[column], label=plain(name), **_style(index))
    axes.set(xlabel="step", ylabel=column)
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3)


def _style(index: int) -> dict[str, Any]:
    """The first curve is the reference."""
    if index:
        return {"color": f"C{index - 1}", "lw": 1.4}
    return {"color": "k", "ls": "", "marker": "o", "ms": 3.5, "mfc": "none", "zorder": 3}


def _main_strain(curve: Curve) -> int:
    return int(np.nan_to_num(np.ptp(curve.strain, axis=0)).argmax())
