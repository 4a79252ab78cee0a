"""A study's report: one HTML file with its pictures inside."""

import base64
import io
from collections.abc import Iterable
from itertools import chain
from typing import Any

import jinja2

from dmn.data.examples import Example
from dmn.models.loading import load_network
from rve.study.plan import Study
from rve.study.reporting.figures import Captioned, CellFigures, timing_figures
from rve.study.reporting.overview import Overview
from rve.study.reporting.tables import summary_tables
from rve.study.reporting.verdict import verdict_on
from rve.study.store import StudyStore


def render_report(
    study: Study, store: StudyStore, results: dict[str, Any], tests: dict[str, list[Example]]
) -> str:
    cells, details = {}, {}
    for name, cell_results in results["cells"].items():
        networks = {key: load_network(store.network(name, key)) for key in study.plan.network_names}
        overview = Overview(study, store, name, networks, verdict_on(name, cell_results))
        cells[name] = {
            "verdict": overview.verdict,
            "picture": embedded([overview.picture()]),
            "materials": overview.materials(),
            "constants": overview.constants(),
            "curves": embedded(chain(overview.curves(), overview.worst_paths(tests[name]))),
        }
        details[f"Fields and fitting: {name}"] = embedded(CellFigures(study, store, name, networks))
    details["Speed"] = embedded(timing_figures(study, results))
    title, tables = results["title"], summary_tables(results)
    return page("cells", title=title, results=results, cells=cells, tables=tables, details=details)


def page(template: str, **content: Any) -> str:
    pages = jinja2.Environment(loader=jinja2.PackageLoader("rve.study"), autoescape=True)
    return pages.get_template(f"{template}.html").render(content)


def embedded(figures: Iterable[Captioned]) -> list[tuple[str, str, int]]:
    """For each figure: its caption, its PNG in base 64, and its width in CSS pixels."""
    pictures = []
    for caption, figure in figures:
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=130)
        width = round(90 * figure.get_figwidth())
        pictures.append((caption, base64.b64encode(png.getvalue()).decode(), width))
    return pictures
