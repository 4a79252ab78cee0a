"""A study's report: one HTML file with its pictures inside."""

import base64
import io
from collections.abc import Iterable, Iterator
from importlib.resources import files
from typing import Any

import jinja2

from rve.study.figures import Captioned, CellFigures, timing_figures
from rve.study.plan import Study
from rve.study.store import Store
from rve.study.tables import summary_tables


def render_report(study: Study, store: Store, results: dict[str, Any]) -> str:
    sections = {
        f"Cell: {name}": list(_embedded(CellFigures(study, store, name, figures)))
        for name, figures in results["cells"].items()
    }
    sections["Speed"] = list(_embedded(timing_figures(study, results)))
    source = files("rve.study").joinpath("report.html").read_text(encoding="utf-8")
    return jinja2.Template(source, autoescape=True).render(
        results=results, tables=summary_tables(results), sections=sections
    )


def _embedded(figures: Iterable[Captioned]) -> Iterator[tuple[str, str]]:
    for caption, figure in figures:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=90)
        yield caption, base64.b64encode(picture.getvalue()).decode()
