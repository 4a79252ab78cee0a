"""A fit's curves, each above its residuals."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dmn.identification.results import Fit, FittedTest
from dmn.plotting.curves import loaded_components
from dmn.plotting.style import plain

_COLUMNS = 3
_MOST_MARKERS = 400
_HOLDING = 0.5
"""A test is drawn over its time if its stress or its strain stands still for this share of that."""


def fit_figure(fit: Fit) -> Figure:
    columns = min(len(fit.tests), _COLUMNS)
    rows = -(-len(fit.tests) // columns)
    figure = Figure((4.8 * columns, 4.8 * rows), layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    for index, test in enumerate(fit.tests):
        row, column = divmod(index, columns)
        upper = figure.add_subplot(grid[2 * row, column])
        _draw(upper, figure.add_subplot(grid[2 * row + 1, column], sharex=upper), test)
    return figure


def _draw(upper: Any, lower: Any, test: FittedTest) -> None:
    curve, physics = test.measured, test.measured.notation
    k = max(loaded_components(curve), key=lambda k: np.nan_to_num(np.abs(curve.stress[:, k])).max())
    along, shown = physics.strain_names[k], physics.stress_names[k]
    columns = curve.columns()
    if along not in columns or shown not in test.predicted:
        along, shown = "row", next(iter(test.predicted))
    elif "time" in columns and _holds(columns["time"], columns[along]):
        along = "time"
    elif "time" in columns and _holds(columns["time"], columns[shown]):
        along, shown = "time", along if along in test.predicted else shown
    x, every = columns.get(along, np.arange(len(curve))), 1 + len(curve) // _MOST_MARKERS
    color = "C3" if test.held_out else "C0"
    upper.plot(x[::every], columns[shown][::every], "ko", ms=3, mfc="none", label="measured")
    label = "predicted (held out)" if test.held_out else "fitted"
    upper.plot(test.predicted.get(along, x), test.predicted[shown], color=color, label=label)
    upper.set(title=plain(test.name), ylabel=shown)
    upper.tick_params(labelbottom=False)
    upper.legend()
    sizes = (np.nanmax(np.abs(part)) for part in (curve.strain - physics.undeformed, curve.stress))
    scales = dict(zip((True, False), sizes, strict=True))
    for name, values in test.predicted.items():
        residual = 100 * (values - columns[name]) / scales[name in physics.strain_names]
        if name == shown or np.abs(residual).max() > 10 * test.error:
            lower.plot(x, residual, lw=1, label=name, color=color if name == shown else None)
    if len(lower.lines) > 1:
        lower.legend(fontsize="x-small", ncols=3)
    lower.set(xlabel=along, ylabel="residual, %")
    lower.locator_params(axis="x", nbins=5)
    for panel in (upper, lower):
        panel.grid(alpha=0.3)


def _holds(time: Any, values: Any) -> bool:
    still = np.abs(values - values[-1]) < 0.02 * np.abs(values - values[0]).max()
    return bool(np.diff(time)[still[1:] & still[:-1]].sum() > _HOLDING * np.ptp(time))
