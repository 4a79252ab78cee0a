"""Pictures of a network and of its training."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from dmn.base.physics import Array
from dmn.models.interface import Model
from dmn.models.provenance import TrainingHistory
from dmn.models.tree.network import Network
from dmn.plotting.style import panels, phase_color, plain


def network_figure(network: Model) -> Figure:
    """Draw a tree's treemap and training history, or another model's weights and errors."""
    if not isinstance(network, Network):
        checks = [check for check in network.provenance.checks if check.errors and check.held_out]
        figure, axes = panels(2 if checks else 1, size=(4.8, 4.4))
        draw_weights(axes[0], network)
        if checks:
            draw_path_errors(axes[1], {", ".join(c.laws): c.errors or [] for c in checks})
        return figure
    history = network.provenance.history
    figure, axes = panels(2 if history else 1, size=(4.8, 4.4))
    draw_treemap(axes[0], network)
    if history:
        draw_histories(axes[1], {"": history})
    return figure


def draw_treemap(axes: Any, network: Network, title: str = "") -> None:
    """Nested rectangles, one for each leaf, with areas in proportion to the weights."""
    weights, leaves = network.node_weights, network.leaves
    boxes = {len(weights) - 1: (0.0, 0.0, 1.0, 1.0)}
    for k in reversed(range(leaves - 1)):
        (x, y, width, height), (first, second) = boxes[leaves + k], network.children[k]
        share = weights[first] / weights[leaves + k]
        if width >= height:
            boxes[first] = (x, y, share * width, height)
            boxes[second] = (x + share * width, y, (1 - share) * width, height)
        else:
            boxes[first] = (x, y, width, share * height)
            boxes[second] = (x, y + share * height, width, (1 - share) * height)
    for leaf, phase in enumerate(network.leaf_phase):
        x, y, width, height = boxes[leaf]
        axes.add_patch(Rectangle((x, y), width, height, fc=phase_color(phase), ec="0.55", lw=0.5))
    label, fraction = next(iter(network.fractions.items()))
    caption = f"{leaves} {'leaves' if leaves > 1 else 'leaf'}; phase {label}: {fraction:.3f}"
    axes.set(aspect="equal", xticks=[], yticks=[], xlabel=plain(caption), title=plain(title))


def draw_weights(axes: Any, network: Model, title: str = "") -> None:
    """A bar for each point, by phase."""
    order = np.lexsort([-network.weights, network.point_phase])
    colors = [phase_color(phase) for phase in network.point_phase[order]]
    axes.bar(range(len(order)), 100 * network.weights[order], 1, color=colors, ec="0.55", lw=0.2)
    extent = ", ".join(f"{count} {name}" for name, count in [*network.extent.items()][:2])
    axes.set(xlabel=extent, ylabel="share of the volume, %", yscale="log", title=plain(title))


def draw_path_errors(axes: Any, errors: Mapping[str, Sequence[float]]) -> None:
    """Draw each set's errors in ascending order, against the share of its paths."""
    for name, values in errors.items():
        shares = 100 * np.arange(1, len(values) + 1) / len(values)
        axes.plot(shares, 100 * np.sort(values), ".-", label=plain(name))
    axes.set(xlabel="share of the held-out paths, %", ylabel="error, %", xlim=(0, 102), ylim=0)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def draw_histories(axes: Any, histories: Mapping[str, TrainingHistory]) -> None:
    """Mean errors against epochs, or against leaves for a grown network."""
    for index, (name, history) in enumerate(histories.items()):
        along = "epoch" if history.epoch else "leaves"
        for kind, line in (("training", "-"), ("validation", "--")):
            if recorded := getattr(history, kind):
                errors = np.maximum(100 * np.array(recorded), 1e-12)
                label = plain(f"{name} {kind}".strip())
                style = line if len(errors) > 1 else "o"
                places = history.epoch or history.leaves
                axes.loglog(places, errors, style, color=f"C{index}", lw=1.2, label=label)
        axes.set(xlabel=along, ylabel="mean error, %")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="x-small")


def draw_error_histogram(axes: Any, errors: Array) -> None:
    """A normalised histogram, with the log-normal density that fits it best."""
    from scipy.stats import lognorm

    percent = 100 * errors
    if percent.max() < 1e-6:
        axes.text(0.5, 0.5, "exact to round-off", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    axes.hist(percent, bins=20, density=True, color=phase_color(0))
    logarithms = np.log(percent[percent > 0])
    if logarithms.std() > 0:
        grid = np.linspace(0, percent.max(), 300)
        density = lognorm.pdf(grid, logarithms.std(), scale=np.exp(logarithms.mean()))
        axes.plot(grid, density, color=phase_color(2), label="log-normal fit")
        axes.legend(fontsize="small")
    axes.set(xlabel="error, %", ylabel="density")
