"""Numbers as people and programs spell them: decimal commas, thousands, and percent."""

import math
import re
from collections.abc import Iterable

from dmn.base.errors import InputError

Numeral = tuple[int, str]
"""A line's number, and a cell's text."""

_LOOKS_NUMERIC = re.compile(r"(?i)[-+−]?[.,]?\d[\d.,'’\s]*([ed][-+−]?\d+)?\s*%?")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")
_NEGATIVE = re.compile(r"\(\s*([\d.,].*?)\s*\)|([\d.,].*?)[-−]")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,'’\s])\d{3}(?:\1\d{3})*(?![\deEdD])")


def looks_numeric(text: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(text))


def plain(text: str, unit: str) -> str:
    """Rewrite the negative numbers `5-` and `(5)` as `-5`, and strip the column's `unit`."""
    bare = text.removesuffix(unit).rstrip() if unit[:1].isalpha() else text
    if negative := _NEGATIVE.fullmatch(bare):
        bare = f"-{negative[1] or negative[2]}"
    return bare if looks_numeric(bare) else text


def decimal_mark(numerals: Iterable[Numeral], semicolons: bool) -> str:
    """The table's decimal mark. A numeral such as 1,234 is ambiguous; 0,5 and 1.234,5 are not."""
    clear: dict[str, Numeral] = {}
    ambiguous: dict[str, Numeral] = {}
    has_grouping = False
    for line, text in numerals:
        marks = re.findall("[.,]", text) if looks_numeric(text) else []
        if len(marks) > 1:
            mark = marks[-1] if len(set(marks)) > 1 else ",."[marks[0] == ","]
            clear.setdefault(mark, (line, text))
            has_grouping = True
        elif marks:
            grouped = _GROUPED.match(text)
            could_group = grouped is not None and grouped[1] == marks[0]
            (ambiguous if could_group else clear).setdefault(marks[0], (line, text))
    # Between semicolons a comma is decimal, unless a number shows it beside a point.
    conflict = semicolons and "," in ambiguous and "." in clear and not has_grouping
    if len(clear) == 1 and not conflict:
        return next(iter(clear))
    if not clear and "," not in ambiguous:
        return "."
    if not clear and semicolons and "." not in ambiguous:
        return ","
    line, text = (ambiguous | clear)[","]
    raise InputError(
        f"line {line}: the comma in '{text}' could be decimal or separate thousands; "
        "use one decimal mark throughout, and no separators of thousands"
    )


def number(text: str, mark: str) -> float:
    """The value of a numeral with that decimal mark. A percent sign at its end is ignored."""
    digits = text.removesuffix("%").strip()
    if (grouped := _GROUPED.match(digits)) and grouped[1] != mark:
        digits = grouped[0].replace(grouped[1], "") + digits[grouped.end() :]
    # Fortran writes exponents with a D.
    digits = digits.lower().replace(mark, ".").replace("−", "-").replace("d", "e")
    if not _PLAIN.fullmatch(digits) or not math.isfinite(float(digits)):
        raise InputError(f"'{text}' is not a finite number" if text else "the value is missing")
    return float(digits)
