"""Strength over the angle, and failure envelopes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dmn.base.physics import Array
from dmn.online.strength import Strength
from dmn.plotting.style import panels, plain


def strength_figure(result: Strength) -> Figure:
    turned = {"tension": result.tension, "compression": result.compression}
    labels = {found.phase for tests in turned.values() for found in tests if found}
    labels |= {phase for envelope in result.envelopes for phase in envelope.phases if phase}
    colors = {label: f"C{index}" for index, label in enumerate(sorted(labels))}
    count = 2 * bool(len(result.angles))
    figure, axes = panels(max(count + len(result.envelopes), 1), 2, (5, 4))
    for panel, field in zip(axes[:count], ("stress", "strain"), strict=False):
        for (name, tests), style in zip(turned.items(), ("-", "--"), strict=True):
            values = np.array([abs(getattr(found, field)) if found else np.nan for found in tests])
            panel.plot(result.angles, values, style, color="0.4", label=name)
            _mark(panel, result.angles, values, [found and found.phase for found in tests], colors)
        panel.set(xlabel="angle, degrees", ylabel=f"{field} at failure")
        panel.set_ylim(0, 1.08 * panel.get_ylim()[1])
    for panel, (names, stress, phases) in zip(axes[count:], result.envelopes, strict=False):
        panel.plot(*np.vstack([stress, stress[:1]]).T, color="0.4")
        _mark(panel, stress[:, 0], stress[:, 1], phases, colors)
        panel.set(xlabel=names[0], ylabel=names[1], title="Envelope")
    for panel in axes:
        panel.grid(alpha=0.3)
        handles, texts = panel.get_legend_handles_labels()
        if distinct := dict(zip(texts, handles, strict=True)):
            panel.legend(distinct.values(), distinct)
    return figure


def _mark(panel: Any, x: Array, y: Array, phases: Sequence[Any], colors: dict[str, str]) -> None:
    for label, color in colors.items():
        if any(chosen := [phase == label for phase in phases]):
            panel.plot(
                x[chosen], y[chosen], "o", color=color, ms=4, label=f"phase {plain(label)} fails"
            )
