"""Tables of numbers in CSV, as programs and spreadsheets write them."""

import csv
import re
from collections.abc import Callable, Mapping

import numpy as np

from dmn.base.errors import InputError, blaming
from dmn.base.files import PathLike, read_text, write_text
from dmn.base.notation import Array

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$")
_Row = tuple[int, list[str]]


def read_table(path: PathLike, wanted: Callable[[str], bool], example: str) -> dict[str, Array]:
    """The `wanted` columns by their lower-case names. Other columns may hold anything.

    The header is the row that names most wanted columns; `example` says what it should look like.
    A unit in brackets after a name is ignored, except that % divides by 100.
    """
    lines = read_text(path).split("\n")
    with blaming(path):
        delimiter, header, rows = _split(lines, wanted, example)
        columns = {}
        for index, title in enumerate(header):
            name = _name(title)
            if not wanted(name):
                continue
            if name in columns:
                raise InputError(f"the header has the column '{title}' twice")
            cells = [(line, row[index] if index < len(row) else "") for line, row in rows]
            columns[name] = cells, title
        marks = _decimal_mark([cell for cells, _ in columns.values() for cell in cells], delimiter)
        return {name: _numbers(cells, title, marks) for name, (cells, title) in columns.items()}


def write_table(path: PathLike, columns: Mapping[str, Array]) -> None:
    """Numbers in the shortest form that reads back exactly."""
    values = zip(*(column.tolist() for column in columns.values()), strict=True)
    lines = [",".join(columns), *(",".join(map(repr, row)) for row in values)]
    write_text(path, "\n".join(lines) + "\n")


def _name(title: str) -> str:
    return _UNIT.sub("", title.lstrip("#").strip()).lower()


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[(\[])", "", line.lstrip("#")).split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"is not a CSV table: {error}") from None
    return [cell.strip() for cell in cells]


def _split(
    lines: list[str], wanted: Callable[[str], bool], example: str
) -> tuple[str, list[str], list[_Row]]:
    def named(choice: tuple[int, str]) -> int:
        return sum(wanted(_name(cell)) for cell in _cells(lines[choice[0]], choice[1]))

    choices = [(i, delimiter) for delimiter in ",;\t| " for i in range(min(len(lines), 100))]
    start, delimiter = max(choices, key=named)
    if not named((start, delimiter)):
        raise InputError(f"has no header row with known columns, such as {example}")
    header = _cells(lines[start], delimiter)
    rows = []
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _cells(line, delimiter)
        if not any(cells) or line.lstrip().startswith("#") or cells == header:
            continue
        if any(cells[len(header) :]):
            raise InputError(
                f"line {number} has {len(cells)} values, but the header has {len(header)}; "
                "with decimal commas, separate the columns by semicolons"
            )
        rows.append((number, cells))
    if not rows:
        raise InputError("has a header but no rows")
    return delimiter, header, rows


def _decimal_mark(cells: list[tuple[int, str]], delimiter: str) -> str:
    """The one mark that the table uses. Both at once would mean separators of thousands."""
    with_comma = [(line, cell) for line, cell in cells if "," in cell]
    if not with_comma:
        return "."
    grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell) for _, cell in with_comma)
    if any("." in cell for _, cell in cells) or (grouped and delimiter != ";"):
        line, cell = with_comma[0]
        raise InputError(
            f"line {line}: the comma in '{cell}' could be decimal or separate thousands; "
            "use one decimal mark throughout, and no separators of thousands"
        )
    return ","


def _numbers(cells: list[tuple[int, str]], title: str, decimal_mark: str) -> Array:
    unit = _UNIT.search(title)
    in_percent = unit is not None and unit[1].strip() == "%"
    values = np.empty(len(cells))
    for row, (line, cell) in enumerate(cells):
        # Fortran writes exponents with a D.
        text = cell.lower().replace(decimal_mark, ".").replace("−", "-").replace("d", "e")
        number = text.removesuffix("%").strip()
        if not _NUMBER.fullmatch(number) or not np.isfinite(float(number)):
            found = f"'{cell}' is not a finite number" if cell else "the value is missing"
            raise InputError(f"line {line}, column {title}: {found}")
        values[row] = float(number) / (100 if in_percent or text.endswith("%") else 1)
    return values
