"""Tables of numbers in CSV, as programs, spreadsheets and testing machines write them."""

import csv
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError, blaming, warning_about
from dmn.base.files import PathLike, atomic_output, read_text
from dmn.base.notation import Array
from dmn.base.numerals import Numeral, decimal_mark, looks_numeric, number

Choose = Callable[[list[str]], list[tuple[str, int]]]
"""From a row of titles to the wanted columns: our name for each, and its place."""
Rows = tuple[int | None, int | None]
"""The first and the last row of numbers to read, counted from one."""

MAX_PREAMBLE = 1000
# Two spaces part titles that hold single ones.
_DELIMITERS = (",", ";", "\t", "|", " ", "  ")
_WORD = r"(?<![\d.,])[^\W\d]|[^\W\deE]"
_BRACKETS = re.compile(r"\s*[(\[](.*)[)\]]$")
_UNIT = re.compile(r"(?i)|[(\[].*[)\]]|-+|(?!n/?a$|nan$|inf$|null$|err)[^\d#][^#]{0,15}|1")
_PARTS = {
    r"%|percent|(?<![a-z])pct": 100,
    r"‰|(?<![a-z])mm/m(?![a-z])": 1000,
    r"(?<![a-z])([uµμ](m/m|e|ε|strain|in/in)|micro.?strain|ppm)(?![a-z])": 1e6,
}
_SPREADSHEET_ERROR = re.compile(r"#+(?=[,;\t|])|#[A-ZÉÈ/0]+[!?]|#N/?[AVD]\b")
_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(totals?|sums?|summe|mean|average|avg|mittelwert|median|std\.? ?(dev)?"
    r"|standard deviation|min(imum)?|max(imum)?)\W*"
)
_Row = tuple[int, list[str]]


class Column(NamedTuple):
    title: str
    unit: str
    """From the row of units, or else from brackets in the title."""
    values: Array


def read_table(
    path: PathLike, choose: Choose, example: str, rows: Rows = (None, None)
) -> dict[str, Column]:
    """The chosen columns by name; others may hold anything. % and its like are divided out.

    `example` says what the header should look like. Rows that are left out are warned of.
    """
    lines = _lines(read_text(path))
    with blaming(path), warning_about(path):
        start, delimiter = _find_header(lines, choose, example)
        header = _cells(lines[start], delimiter)
        places = _distinct(choose(header), header)
        body = _body(lines, start, delimiter, list(places.values()))
        units = body.pop(0)[1] if body and _holds_units(body[0][1], places) else [""] * len(header)
        body = _without_footer(_selected([row for row in body if row[1] != units], rows), places)
        numerals = {name: [(line, row[i]) for line, row in body] for name, i in places.items()}
        if "time" in numerals and all(":" in text for _, text in numerals["time"]):
            warnings.warn("left out the time, which is a time of day", stacklevel=2)
            del numerals["time"]
        mark = decimal_mark((own for each in numerals.values() for own in each), delimiter == ";")
        return {
            name: _column(header[places[name]], units[places[name]], own, mark)
            for name, own in numerals.items()
        }


def write_table(path: PathLike, columns: Mapping[str, Array]) -> None:
    """Numbers in the shortest form that reads back exactly."""
    with atomic_output(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(columns)
        for start in range(0, max(map(len, columns.values())), 10_000):
            parts = (column[start : start + 10_000].tolist() for column in columns.values())
            file.writelines(",".join(map(repr, row)) + "\n" for row in zip(*parts, strict=True))


def bare_name(title: str) -> str:
    """In lower case, without what follows in brackets."""
    return _BRACKETS.sub("", title.lstrip("#").strip()).lower()


def _lines(text: str) -> list[str]:
    """A quoted cell may hold a line break. Its row is joined; blank lines keep the numbering."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
            rest = lines[index + 1 : index + 6]
            count = next((n for n, own in enumerate(rest, 1) if own.count('"') % 2), 0)
            lines[index : index + count + 1] = [" ".join([line, *rest[:count]]), *[""] * count]
    return lines


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"(?<=[^\s)\]])\s++(?=[(\[])", "", line.lstrip("#")).split()
    if delimiter == "  ":
        words = line.lstrip("#").split()
        return words if all(map(looks_numeric, words)) else re.split(r"\s\s+", line.strip("# "))
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"is not a CSV table: {error}") from None
    return [cell.strip() for cell in cells]


def _rows_after(lines: list[str], start: int, delimiter: str) -> Iterator[_Row]:
    for index in range(start + 1, len(lines)):
        if any(cells := _cells(lines[index], delimiter)):
            yield index + 1, cells


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not _SPREADSHEET_ERROR.match(line.lstrip())


def _find_header(lines: list[str], choose: Choose, example: str) -> tuple[int, str]:
    """The first row that names most wanted columns, of those that have numbers under them."""

    def merit(start: int, delimiter: str) -> tuple[int, ...]:
        header = _cells(lines[start], delimiter)
        chosen = [(name, i) for name, i in choose(header) if not looks_numeric(header[i])]
        if not chosen:
            return ()
        rows = _rows_after(lines, start, delimiter)
        below = [*islice((r for n, r in rows if r != header and not _is_comment(lines[n - 1])), 4)]
        numeric = [
            any(i < len(row) and looks_numeric(row[i]) for _, i in chosen) for row in below
        ] or [False]
        titled = bool(below) and not numeric[0] and _names_columns(below[0], choose)
        fits = bool(below) and len(below[-1]) == len(header)
        if delimiter == " " and not fits and any(n not in header[i].lower() for n, i in chosen):
            return ()  # These are the words of longer titles.
        return any(numeric) and not titled, len(dict(chosen)), all(numeric[1:]), fits

    # Rows of numbers only are no header, and most rows are such.
    worded = [i for i, line in enumerate(lines[:MAX_PREAMBLE]) if re.search(_WORD, line)]
    merits = {(i, own): merit(i, own) for i in worded for own in _DELIMITERS}
    if not any(merits.values()):
        raise InputError(f"has no header row with known columns, such as {example}")
    return max(merits, key=merits.__getitem__)


def _names_columns(row: list[str], choose: Choose) -> bool:
    """Whether a row is itself a header, rather than the units under one."""
    return len(choose(row)) > max(1, len(choose([""] * len(row))))


def _distinct(chosen: list[tuple[str, int]], header: list[str]) -> dict[str, int]:
    places: dict[str, int] = {}
    for name, place in chosen:
        if name in places:
            both = f"'{header[places[name]]}' and '{header[place]}'"
            raise InputError(f"the header has {name} twice, as {both}; remove or choose one")
        places[name] = place
    return places


def _body(lines: list[str], start: int, delimiter: str, places: list[int]) -> list[_Row]:
    """The rows under the header, filled up to its length."""
    header, rows = _cells(lines[start], delimiter), list[_Row]()
    doubts: dict[str, list[int]] = {}
    for line, cells in _rows_after(lines, start, delimiter):
        row, doubt = cells + [""] * (len(header) - len(cells)), None
        if cells == header:
            doubt = "the header comes again, and the rows are read on as one table"
        elif _is_comment(lines[line - 1]):
            if any(looks_numeric(row[i].lstrip("# ")) for i in places):
                doubt = "left out a row of numbers that starts with #"
        elif rows and _SUMMARY.fullmatch(label := next(filter(None, cells))):
            doubt = f"left out the row '{label}', which sums up the others"
        elif any(cells[len(header) :]) and any(map(looks_numeric, cells)):
            raise InputError(
                f"line {line} has {len(cells)} values, but the header has {len(header)}; "
                "with decimal commas, separate the columns by semicolons"
            )
        else:
            rows.append((line, row))
            if delimiter == " " and len(cells) < len(header) and looks_numeric(cells[0]):
                doubt = "has fewer values than the header has words; check that no title has two"
        if doubt:
            doubts.setdefault(doubt, []).append(line)
    for doubt, (first, *others) in doubts.items():
        more = f" and {len(others)} more" if others else ""
        warnings.warn(f"line {first}{more}: {doubt}", stacklevel=2)
    return rows


def _holds_units(row: list[str], places: dict[str, int]) -> bool:
    cells = [row[place] for place in places.values()]
    return all(map(_UNIT.fullmatch, cells)) and bool(set(cells) - {"1", ""})


def _selected(body: list[_Row], rows: Rows) -> list[_Row]:
    if not body:
        raise InputError("has a header but no rows")
    first, last = 1 if rows[0] is None else rows[0], len(body) if rows[1] is None else rows[1]
    if not 1 <= first <= last <= len(body):
        raise InputError(f"has the rows 1 to {len(body)}, so not {first} to {last}")
    return body[first - 1 : last]


def _without_footer(body: list[_Row], places: dict[str, int]) -> list[_Row]:
    end = len(body)
    while end > 1 and not any(looks_numeric(body[end - 1][1][i]) for i in places.values()):
        end -= 1
    if end < len(body):
        warnings.warn(f"left out the text from line {body[end][0]} on", stacklevel=2)
    return body[:end]


def _column(title: str, unit: str, numerals: list[Numeral], mark: str) -> Column:
    brackets = re.findall(r"[(\[]([^()\[\]]*)[)\]]", title)
    unit = unit.strip("()[] ") or (brackets[-1].strip() if brackets else "")
    parts = next((n for key, n in _PARTS.items() if re.search(key, f"{title} {unit}".lower())), 1)
    values = np.empty(len(numerals))
    for row, (line, text) in enumerate(numerals):
        try:
            values[row] = number(text, mark) / (100 if text.endswith("%") else parts)
        except InputError as error:
            raise InputError(f"line {line}, column {title}: {error}") from None
    return Column(title, unit, values)
