"""The pictures in a report's details."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dmn.base.disk.arrays import read_arrays
from dmn.data.samples.dataset import Dataset
from dmn.models.interface import Model
from dmn.models.tree.network import Network
from dmn.online.prediction import predict_as_far_as_possible
from dmn.plotting.network import draw_error_histogram, draw_histories, draw_treemap, draw_weights
from dmn.plotting.style import panels, plain
from dmn.training.paper.sgd import initial_tree, to_network
from dmn.validation.elastic import evaluate
from rve.cells.plot import draw_elements
from rve.dns.output.field_plot import strain_measures
from rve.study.plan import Study
from rve.study.store import StudyStore

Captioned = tuple[str, Figure]
Networks = dict[str, Model]
PANEL_SIZE = (3.9, 3.0)


class CellFigures:
    """The pictures of one cell, each with its caption."""

    def __init__(self, study: Study, store: StudyStore, name: str, networks: Networks) -> None:
        self.study, self.store, self.name, self.networks = study, store, name, networks
        self.cell = study.cells[name]

    def __iter__(self) -> Iterator[Captioned]:
        for case in self.study.cases_of(self.name):
            has_fields = self.store.facts(self.store.curve(self.name, case))["has_fields"]
            if has_fields and self.store.fields(self.name, case).exists():
                yield self._fields(case)
        yield self._training()
        yield self._treemaps()
        yield self._histograms()

    def _training(self) -> Captioned:
        by_method: dict[str | None, dict[str, Any]] = {}
        for key in self.study.plan.networks:
            provenance = self.networks[key].provenance
            by_method.setdefault(provenance.training.method, {})[key] = provenance.history
        figure, axes = panels(len(by_method), size=(4.6, 3.8))
        for panel, histories in zip(axes, by_method.values(), strict=True):
            draw_histories(panel, histories)
        return "The training history.", figure

    def _treemaps(self) -> Captioned:
        shown: dict[str, Any] = {}
        for key, network in self.networks.items():
            if (training := network.provenance.training).depth and key in self.study.plan.networks:
                rng = np.random.default_rng([training.seed or 0, training.best_start or 0])
                start = initial_tree(training.depth, len(network.phases), rng)
                shown[f"{key}, untrained"] = to_network(start, network.phases)
            shown[key] = network
        figure, axes = panels(len(shown), size=(3, 3.7))
        for panel, (title, network) in zip(axes, shown.items(), strict=True):
            draw: Any = draw_treemap if isinstance(network, Network) else draw_weights
            draw(panel, network, title)
        caption = "Each rectangle is a leaf, or a coupled network's point, with its phase's colour."
        return caption, figure

    def _histograms(self) -> Captioned:
        kinds = [kind for kind, samples in self.study.plan.samples if samples]
        count = len(self.networks)
        figure, axes = panels(len(kinds) * count, max(count, 3), (3.3, 2.4))
        unused = iter(axes)
        for kind in kinds:
            data = Dataset.load(self.store.data(self.name, kind))
            for key, network in self.networks.items():
                panel = next(unused)
                draw_error_histogram(panel, evaluate(network, data).errors)
                panel.set_title(plain(f"{key}: {kind}"))
        return "The samples' errors in compliance.", figure

    def _fields(self, name: str) -> Captioned:
        fields, case = read_arrays(self.store.fields(self.name, name)), self.study.cases[name]
        step, physics = int(fields["step"]), case.loading(self.cell.dim).notation
        measures = {"DNS": (strain_measures(fields["strain"], physics), self.cell.element_volumes)}
        # Shallow networks have too few leaves to make a distribution.
        for key in sorted(self.networks, key=lambda key: -len(self.networks[key].weights))[:2]:
            curve, _ = predict_as_far_as_possible(self.networks[key], case, leaf_fields=True)
            if curve.leaves is not None and step < len(curve):
                strains = strain_measures(curve.leaves.strain[step], physics)
                measures[key] = strains, self.networks[key].at(physics).weights
        figure, axes = panels(3, size=(4.6, 3.2))
        points, shear = self.cell.points + fields["displacement"], measures["DNS"][0][1]
        limits = tuple(np.quantile(shear, [0, 0.99]))
        polygons = draw_elements(
            axes[0], self.cell, points, array=shear, clim=limits, antialiased=False
        )
        kind = "Green strain" if physics.finite else "strain"
        figure.colorbar(polygons, label=f"max-shear {kind}", shrink=0.8)
        for index, label in enumerate(("mean", "max-shear")):
            low, high = np.quantile(measures["DNS"][0][index], [0.002, 0.998])
            bins = np.linspace(low - 1e-9, high + 1e-9, 26)
            for key, (values, weights) in measures.items():
                style = {"color": "0.8"} if key == "DNS" else {"histtype": "step", "lw": 1.4}
                shares = weights / weights.sum()
                clipped = np.clip(values[index], low, high)
                axes[1 + index].hist(clipped, bins, weights=shares, label=plain(key), **style)
            axes[1 + index].set(xlabel=f"{label} {kind}", ylabel="share of the volume")
            axes[1 + index].locator_params("x", nbins=4)
        axes[1].legend()
        caption = f"{name}, step {step}: the deformed cell, and its strain beside the leaves'."
        return f"{caption} The outer bins take all that lies beyond them.", figure


def timing_figures(study: Study, results: dict[str, Any]) -> Iterator[Captioned]:
    timed = [name for name, case in study.plan.cases.items() if case.timed]
    if not timed:
        return
    figure, axes = panels(len(timed), size=(5, 3.6))
    for panel, case in zip(axes, timed, strict=True):
        for name, cell in results["cells"].items():
            if case in cell["cases"]:
                leaves = [network["leaves"] for network in cell["networks"].values()]
                times = [1e3 * run["seconds"] for run in cell["cases"][case]["networks"].values()]
                panel.plot(leaves, times, "o", label=plain(name))
        panel.set(xlabel="leaves", ylabel="time, ms", title=plain(case), xlim=0, ylim=0)
        panel.legend()
    yield "The time of a whole prediction, against the number of leaves.", figure
