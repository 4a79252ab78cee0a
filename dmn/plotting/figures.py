"""The figure that each object's `plot` gives."""

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dmn.base.errors import InputError
from dmn.data.cases.case import Case
from dmn.data.cases.load import each_step, prescribed_values
from dmn.data.curves.curve import Curve
from dmn.data.samples.dataset import Dataset
from dmn.identification.results import Fit
from dmn.models.interface import Varying
from dmn.online.strength import Strength
from dmn.plotting.curves import response_figure
from dmn.plotting.fit import fit_figure
from dmn.plotting.network import network_figure
from dmn.plotting.strength import strength_figure
from dmn.plotting.style import panels, plain


def figure_of(subject: Any) -> Figure:
    if isinstance(subject, Curve):
        figure = response_figure(subject)
    elif isinstance(subject, Case):
        figure = _load_figure(subject)
    elif isinstance(subject, Dataset):
        figure = _samples_figure(subject)
    elif isinstance(subject, Fit):
        figure = fit_figure(subject)
    elif isinstance(subject, Strength):
        figure = strength_figure(subject)
    else:
        figure = network_figure(subject.model if isinstance(subject, Varying) else subject)

    def as_png() -> bytes:
        figure.savefig(buffer := BytesIO(), format="png")
        return buffer.getvalue()

    # Without this, a notebook shows a figure only once pyplot has been used.
    vars(figure)["_repr_png_"] = as_png
    return figure


def _load_figure(case: Case) -> Figure:
    """What the load prescribes, by step. A ramp from a value that is not yet known is left out."""
    names = {name for ramp in case.segments for name in ramp.targets | ramp.increments}
    physics, path, extras = case.loading(3 if any("3" in name for name in names) else 2)
    values, by_strain = prescribed_values(path, physics), each_step(path).controlled
    named = {name[-2:] for name in names}
    series: dict[str, dict[str, Any]] = {"strain": {}, "stress": {}}
    for k in (k for k, component in enumerate(physics.components) if component in named):
        for kind, name, steps in (
            ("strain", physics.strain_names[k], by_strain[:, k]),
            ("stress", physics.stress_names[k], ~by_strain[:, k]),
        ):
            if steps.any():
                series[kind][name] = np.where(steps, values[:, k] / physics.scale[k], np.nan)
    series |= {name: {name: history} for name, history in extras.items()}
    if not (series := {kind: lines for kind, lines in series.items() if lines}):
        raise InputError("the case prescribes nothing, so there is no load to draw")
    figure, axes = panels(len(series))
    for panel, (kind, lines) in zip(axes, series.items(), strict=True):
        for name, history in lines.items():
            panel.plot(history, ".-", label=name)
        panel.set(xlabel="step", ylabel=kind)
        panel.locator_params(axis="x", integer=True)
        panel.grid(alpha=0.3)
        panel.legend()
    return figure


def _samples_figure(data: Dataset) -> Figure:
    """The cell's mean modulus or conductivity against the first solid's, both over the last's."""
    parts = [part for part in (data, data.conduction) if part]
    figure, axes = panels(len(parts), size=(4.8, 4.0))
    for panel, part in zip(axes, parts, strict=True):
        first, last = np.flatnonzero(part.solid)[[0, -1]]
        phases, cell = (np.trace(C, axis1=-2, axis2=-1) for C in (part.stiffness, part.homogenized))
        panel.loglog(phases[:, first] / phases[:, last], cell / phases[:, last], ".")
        name = "conductivity" if part.scalar else "stiffness"
        over = f"{name}, over that of phase {plain(part.phases[last])}"
        panel.set(xlabel=f"phase {plain(part.phases[first])}'s {over}", ylabel=f"cell's {over}")
        panel.grid(alpha=0.3)
    return figure
