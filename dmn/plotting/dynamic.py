"""Storage and loss moduli, and tan δ, on the axes that a dynamic mechanical analyser uses."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from dmn.online.dynamic import DynamicModuli
from dmn.plotting.style import panels

_AXES = {"frequency": "frequency", "temperature": "temperature rise", "amplitude": "amplitude"}
_MOST_LABELS = 10
_LOSS_DECADES = 5
"""A loss modulus is drawn down to so many decades below the least storage modulus, not to zero."""


def dynamic_figure(result: DynamicModuli) -> Figure:
    """The quantity with the most values runs along x. If others vary too, one modulus is drawn."""
    values = {label: getattr(result, name) + 0 * result.frequency for name, label in _AXES.items()}
    along = max(values, key=lambda name: len(set(values[name])))
    others = [name for name in values if name != along and np.ptp(values[name])]
    keys = [tuple(values[name][row] for name in others) for row in range(len(result.frequency))]
    settings = sorted(set(keys))
    shown = list(result.moduli)[: 1 if others else None]
    quantities = {
        "storage modulus": {name: E.real for name, E in result.moduli.items()},
        "loss modulus": {name: E.imag for name, E in result.moduli.items()},
        "tan δ": result.tan_delta,
    } | ({"loss in a cycle": result.loss_per_cycle} if np.any(result.amplitude) else {})
    figure, axes = panels(len(quantities), size=(4.4, 3.8))
    for panel, (title, by_name) in zip(axes, quantities.items(), strict=True):
        for number, setting in enumerate(settings):
            rows = np.flatnonzero([key == setting for key in keys])
            rows = rows[np.argsort(values[along][rows])]
            text = ", ".join(f"{key} {value:g}" for key, value in zip(others, setting, strict=True))
            labelled = number % -(-len(settings) // _MOST_LABELS) == 0
            colour = (
                colormaps["viridis"](0.9 * number / max(len(settings) - 1, 1)) if others else None
            )
            for name in shown:
                line, label = ".-" if name[0] == "E" else ".--", (text or name) * labelled
                panel.plot(
                    values[along][rows], by_name[name][rows], line, c=colour, ms=3, label=label
                )
        logarithmic = title != "tan δ" and any((by_name[name] > 0).any() for name in shown)
        panel.set(xlabel=along, ylabel=title + f", {shown[0]}" * bool(others))
        panel.set(xscale="linear" if along == _AXES["temperature"] else "log")
        panel.set(yscale="log") if logarithmic else panel.set_ylim(bottom=0)
        panel.grid(alpha=0.3)
    least = min(result.moduli[name].real.min() for name in shown) * 10.0**-_LOSS_DECADES
    if axes[1].get_yscale() == "log" and axes[1].get_ylim()[0] < least < axes[1].get_ylim()[1]:
        axes[1].set_ylim(bottom=least)
    axes[0].legend(title=result.plane and f"plane {result.plane}", fontsize="small")
    return figure
