"""Tables of numbers in CSV, as programs, spreadsheets and testing machines write them.

docs/data.md states the rules.
"""

import csv
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from dmn.base.console import note_once
from dmn.base.disk.files import PathLike, atomic_output, read_text
from dmn.base.errors import InputError, blaming, warning_about
from dmn.base.physics import Array
from dmn.base.tabular.numerals import Numeral, decimal_mark, looks_numeric, number, plain
from dmn.base.tabular.units import divisor, holds_units, stated_unit

Choose = Callable[[list[str]], list[tuple[str, int]]]
"""Maps a row of titles to the wanted columns, as pairs of our name and the column's index."""
Rows = tuple[int | None, int | None]
"""The first and the last row of numbers to read, counted from one."""

MAX_PREAMBLE = 1000
# Two spaces separate titles that contain single spaces.
_DELIMITERS = (",", ";", "\t", "|", " ", "  ")
_WORD = r"(?<![\d.,])[^\W\d]|[^\W\deE]"
_BRACKETS = re.compile(r"(\s*[(\[][^()\[\]]*[)\]])+$")
_SPREADSHEET_ERROR = re.compile(r"#+(?=[,;\t|])|#[A-ZÉÈ/0]+[!?]|#N/?[AVD]\b")
_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(totals?|sums?|summe|mean|average|avg|mittelwert|median|std\.? ?(dev)?"
    r"|standard deviation|min(imum)?|max(imum)?)\W*"
)
_WRITTEN_BY_US = re.compile(r"step|.+_phase_.+")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
"""East Asian keyboards type wide forms of ASCII."""
_Row = tuple[int, list[str]]


class Column(NamedTuple):
    title: str
    unit: str
    """The unit is from the row of units, or else from brackets in the title."""
    values: Array
    divisor: float = 1
    """What the file's numbers were divided by."""


class Table(dict[str, Column]):
    """The chosen columns, by our names."""

    others: dict[str, list[str]]
    """The text of the columns that were not read, by their titles."""


class _Header(NamedTuple):
    line: int
    """The index of the line above the first row."""
    delimiter: str
    titles: list[str]


def read_table(
    path: PathLike,
    choose: Choose,
    example: str,
    rows: Rows = (None, None),
    ratios: str = "",
    cure: str = "",
) -> Table:
    """Read the chosen columns; others may hold anything. A note says how a foreign file was read.

    `example` says what the header should look like. The columns whose names match the pattern
    `ratios` may be in % or the like, which is divided out. Rows that are left out are warned of.
    `cure` says how the user can choose columns, for the errors about the header.
    """
    lines = _lines(read_text(path))
    hint = f". Where titles do not tell, {cure}" if cure else ""
    with blaming(path), warning_about(path):
        header = _find_header(lines, choose, example + hint)
        places = _distinct(choose(header.titles), header.titles, hint)
        body, units = _body(lines, header, list(places.values())), [""] * len(header.titles)
        if body and holds_units([body[0][1][i] for i in places.values()]):
            units = body.pop(0)[1]
        body = _selected([row for row in body if row[1] != units], rows)
        for i in places.values():
            unit = stated_unit(header.titles[i], units[i])
            for _, row in body:
                row[i] = row[i] if looks_numeric(row[i]) else plain(row[i], unit)
        body = _without_footer(body, places)
        numerals = {name: [(line, row[i]) for line, row in body] for name, i in places.items()}
        if "time" in numerals and all(":" in text for _, text in numerals["time"]):
            warnings.warn("left out the time, which is a time of day", stacklevel=2)
            del numerals["time"]
        flat = (numeral for column in numerals.values() for numeral in column)
        mark, table = decimal_mark(flat, header.delimiter == ";"), Table()
        for name, column in numerals.items():
            place = places[name]
            title, unit_cell = header.titles[place] or f"column {place + 1}", units[place]
            table[name] = _column(title, unit_cell, bool(re.fullmatch(ratios, name)), column, mark)
    table.others = {
        title or f"column {i + 1}": cells
        for i, title in enumerate(header.titles)
        if i not in places.values() and any(cells := [row[i] for _, row in body])
    }
    if note := _reading_note(table, body, any(map(str.strip, lines[: max(header.line, 0)]))):
        note_once(f"{path}: {note}")
    return table


def write_table(path: PathLike, columns: Mapping[str, Array]) -> None:
    """Write a CSV file, with numbers in the shortest form that reads back exactly."""
    with atomic_output(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        # A phase's name may hold line breaks, but a header has one line.
        titles = (" ".join(title.splitlines()) for title in columns)
        csv.writer(file, lineterminator="\n").writerow(titles)
        for start in range(0, max(map(len, columns.values())), 10_000):
            parts = (column[start : start + 10_000].tolist() for column in columns.values())
            file.writelines(",".join(map(repr, row)) + "\n" for row in zip(*parts, strict=True))


def bare_name(title: str) -> str:
    """The title in lower case, without any brackets at its end."""
    return _BRACKETS.sub("", title.lstrip("#").strip()).lower()


def _lines(text: str) -> list[str]:
    """Split into lines, but rejoin a quoted cell's line breaks; blank lines keep the numbering."""
    lines = text.translate(_FULL_WIDTH).split("\n")
    for index, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
            rest = lines[index + 1 : index + 6]
            count = next((n for n, later in enumerate(rest, 1) if later.count('"') % 2), 0)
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


def _find_header(lines: list[str], choose: Choose, example: str) -> _Header:
    """Among rows with numbers under them, find the first that names the most wanted columns."""

    def score(start: int, delimiter: str) -> tuple[int, ...]:
        header = _cells(lines[start], delimiter)
        chosen = [(name, i) for name, i in choose(header) if not looks_numeric(header[i])]
        if not chosen:
            return ()
        rows = _rows_after(lines, start, delimiter)
        below = [*islice((r for n, r in rows if r != header and not _is_comment(lines[n - 1])), 4)]
        numeric = [
            any(i < len(row) and looks_numeric(row[i]) for _, i in chosen) for row in below
        ] or [False]
        header_below = bool(below) and not numeric[0] and _names_columns(below[0], choose)
        fits = bool(below) and len(below[-1]) == len(header)
        if delimiter == " " and not fits and any(n not in header[i].lower() for n, i in chosen):
            return ()  # These are the words of longer titles.
        return any(numeric) and not header_below, len(dict(chosen)), all(numeric[1:]), fits

    # Most rows hold only numbers, and those cannot be the header.
    worded = [i for i, line in enumerate(lines[:MAX_PREAMBLE]) if re.search(_WORD, line)]
    scores = {(i, delimiter): score(i, delimiter) for i in worded for delimiter in _DELIMITERS}
    start, delimiter = max(scores, key=scores.__getitem__, default=(0, ","))
    best = scores.get((start, delimiter), ())
    least = best[1] if best else 1
    if not (best and all(best)) and (implied := _implied_header(lines, choose, least)):
        return implied
    if not best:
        within = f" in its first {MAX_PREAMBLE:,} lines" * (len(lines) > MAX_PREAMBLE)
        raise InputError(f"has no header row with known columns{within}, such as {example}")
    return _Header(start, delimiter, _cells(lines[start], delimiter))


def _implied_header(lines: list[str], choose: Choose, least: int) -> _Header | None:
    """Without a header, find the first row with numbers in `least` columns chosen by number."""
    for index, line in enumerate(lines[:MAX_PREAMBLE]):
        # A comma that has another delimiter beside it is decimal.
        delimiter = next((mark for mark in ";\t|" if mark in line.strip()), None)
        delimiter = delimiter or (" " if re.search(r"\d\.?\s+[-+.\d]", line) else ",")
        cells = _cells(line, delimiter) if line.strip() and not _is_comment(line) else []
        chosen = choose([""] * len(cells))
        if len(chosen) >= least and all(looks_numeric(cells[i]) for _, i in chosen):
            return _Header(index - 1, delimiter, [""] * len(cells))
    return None


def _names_columns(row: list[str], choose: Choose) -> bool:
    """Whether a row is itself a header, rather than the units under one."""
    return len(choose(row)) > max(1, len(choose([""] * len(row))))


def _distinct(chosen: list[tuple[str, int]], header: list[str], hint: str) -> dict[str, int]:
    places: dict[str, int] = {}
    for name, place in chosen:
        if name in places:
            both = f"'{header[places[name]]}' and '{header[place]}'"
            raise InputError(f"the header has {name} twice, as {both}; remove or choose one{hint}")
        places[name] = place
    return places


def _body(lines: list[str], found: _Header, places: list[int]) -> list[_Row]:
    """The rows under the header, padded to its length."""
    (start, delimiter, header), rows = found, list[_Row]()
    warning_texts: dict[str, list[int]] = {}
    for line, cells in _rows_after(lines, start, delimiter):
        row, warning = cells + [""] * (len(header) - len(cells)), None
        if cells == header:
            warning = "the header comes again, and the rows are read on as one table"
        elif _is_comment(lines[line - 1]):
            if any(looks_numeric(row[i].lstrip("# ")) for i in places):
                warning = "left out a row of numbers that starts with #"
        elif rows and _SUMMARY.fullmatch(label := next(filter(None, cells))):
            warning = f"left out the row '{label}', which sums up the others"
        elif any(cells[len(header) :]) and any(map(looks_numeric, cells)):
            raise InputError(
                f"line {line} has {len(cells)} values, but the header has {len(header)}; "
                "with decimal commas, separate the columns by semicolons"
            )
        else:
            rows.append((line, row))
            if delimiter == " " and len(cells) < len(header) and looks_numeric(cells[0]):
                warning = "has fewer values than the header has words; check that no title has two"
        if warning:
            warning_texts.setdefault(warning, []).append(line)
    for warning, (first, *others) in warning_texts.items():
        more = f" and {len(others)} more" if others else ""
        warnings.warn(f"line {first}{more}: {warning}", stacklevel=2)
    return rows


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


def _column(title: str, unit: str, is_ratio: bool, numerals: list[Numeral], mark: str) -> Column:
    scale, values = divisor(title, unit, is_ratio), np.empty(len(numerals))
    for row, (line, text) in enumerate(numerals):
        try:
            if text.endswith("%") and not is_ratio:
                raise InputError(f"'{text}' is in percent, but this column cannot be a ratio")
            values[row] = number(text, mark) / (100 if text.endswith("%") else scale)
        except InputError as error:
            raise InputError(f"line {line}, column {title}: {error}") from None
    return Column(title, stated_unit(title, unit), values, scale)


def _reading_note(table: Table, body: list[_Row], has_preamble: bool) -> str:
    """A note on how the file was read. It is empty for a file with our layout and titles."""
    others = [title for title in table.others if not _WRITTEN_BY_US.fullmatch(title)]
    ours = all(col.title.lower() == name.lower() and not col.unit for name, col in table.items())
    if ours and not others and not has_preamble:
        return ""
    taken = []
    for name, column in table.items():
        unit = f" in {column.unit}" * bool(column.unit and column.unit not in column.title)
        divided = f", divided by {column.divisor:g}" * (column.divisor != 1)
        taken.append(f"{name} is '{column.title}'{unit}{divided}")
    unread = f". It did not use {listed_titles(others)}" * bool(others)
    return f"the reader took lines {body[0][0]} to {body[-1][0]}; {'; '.join(taken)}{unread}"


def listed_titles(titles: list[str]) -> str:
    return ", ".join(f"'{title}'" for title in titles)
