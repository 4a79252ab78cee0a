"""What a report shows of a cell first: the verdict, the materials, and the curves."""

from collections.abc import Iterator

from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from dmn.data.examples import Example
from dmn.laws.registry import short_name
from dmn.online.homogenization import homogenize
from dmn.plotting.curves import draw_by_step, draw_curves, loaded_components, worst_column
from dmn.plotting.style import panels
from dmn.validation.checks import describe_constants
from dmn.validation.paths import measure
from rve.cells.plot import draw_cell
from rve.study.plan import Study
from rve.study.reporting.figures import PANEL_SIZE, Captioned, Networks
from rve.study.reporting.tables import Table
from rve.study.reporting.verdict import Verdict
from rve.study.store import StudyStore


class Overview:
    def __init__(
        self, study: Study, store: StudyStore, name: str, networks: Networks, verdict: Verdict
    ) -> None:
        self._study, self._store, self._name = study, store, name
        self._cell, self._networks, self.verdict = study.cells[name], networks, verdict

    def picture(self) -> Captioned:
        figure, (axes,) = panels(1, size=(3.9, 3.6))
        draw_cell(axes, self._cell)
        return f"The cell, with {self._cell.element_count:,} elements.", figure

    def materials(self) -> Table:
        rows = [["laws of", "phase", "fraction", "law", "constants"]]
        for title, case in self._study.materials_of(self._name).items():
            for index, (label, law) in enumerate(case.mixture_in(self._cell).laws.items()):
                fraction, constants = f"{self._cell.fractions[label]:.3f}", describe_constants(law)
                rows.append(["" if index else title, label, fraction, short_name(law), constants])
        return rows

    def constants(self) -> Table:
        """The engineering constants of the recommended network, in the cell's axes."""
        rows: Table = []
        for title, case in self._study.materials_of(self._name).items():
            network = self._networks[self.verdict.network]
            result = homogenize(network, Case(case.laws, case.segments))
            plane = [result.plane] if result.plane else []
            rows = rows or [["laws of", *result.engineering, *["in plane"] * len(plane)]]
            values = (f"{float(f'{value:.4g}'):g}" for value in result.engineering.values())
            rows.append([title, *values, *plane])
        return rows

    def curves(self) -> Iterator[Captioned]:
        for case in self._study.cases_of(self._name):
            files = {key: self._store.curve(self._name, case, key) for key in self._networks}
            dns = Curve.load(self._store.curve(self._name, case))
            curves = {"DNS": dns} | {key: Curve.load(file) for key, file in files.items()}
            best, names = self.verdict.network, dns.notation.stress_names
            worst = worst_column(dns, curves[best])
            shown = [names[k] for k in loaded_components(dns)]
            for column in dict.fromkeys([*shown, worst]):
                figure, (axes,) = panels(1, size=PANEL_SIZE)
                if column in shown:
                    draw_curves(axes, curves, names.index(column))
                else:
                    draw_by_step(axes, curves, column)
                axes.legend(fontsize="small")
                where = f", where the error of {best} is largest" * (column == worst)
                yield f"{case}: {column}{where}.", figure

    def worst_paths(self, tests: list[Example]) -> Iterator[Captioned]:
        key = self.verdict.network
        for title, case in self._study.materials_of(self._name).items():
            if not (paths := [path for path in tests if path.case.materials == case.materials]):
                continue
            worst = max(paths, key=lambda p: measure(self._networks[key], p).comparison.error)
            curves = {"DNS": worst.curve}
            curves |= {name: measure(net, worst).curve for name, net in self._networks.items()}
            column = worst_column(worst.curve, curves[key])
            figure, (axes,) = panels(1, size=PANEL_SIZE)
            draw_by_step(axes, curves, column)
            axes.legend(fontsize="small")
            yield (
                f"The worst random path of {key} with the laws of {title}: {column}, where its "
                "error is largest.",
                figure,
            )
