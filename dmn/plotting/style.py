"""Colours, and the making and saving of figures."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from dmn.base.disk.files import PathLike, atomic_output
from dmn.base.errors import unknown_name

_PHASE_COLORS = ("#27496d", "#e4d9c5", "#d1603d", "#6a9c78", "#8d6b94", "#e8b94a")
_FORMATS = (".png", ".svg", ".pdf", ".jpg")


def phase_color(index: int) -> str:
    return _PHASE_COLORS[index % len(_PHASE_COLORS)]


def plain(text: object) -> str:
    """Users' text, safe from being read as a formula or as a hidden legend entry."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(
    count: int, columns: int = 4, size: tuple[float, float] = (4, 3.2)
) -> tuple[Figure, Any]:
    """A figure with a list of `count` axes, in rows."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def check_format(path: PathLike) -> None:
    if Path(path).suffix.lower() not in _FORMATS:
        raise unknown_name(f"picture format of {path}:", Path(path).suffix, _FORMATS)


def save_figure(figure: Figure, path: PathLike) -> None:
    check_format(path)
    with atomic_output(path) as temporary:
        figure.savefig(temporary, dpi=130)
