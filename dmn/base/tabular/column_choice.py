"""Columns that the user chooses, by a title or a number, and perhaps with a factor."""

import math
import re
from collections.abc import Mapping

from dmn.base.errors import InputError
from dmn.base.tabular.table import Table, bare_name


class ColumnChoice:
    """The user's choice, given as in {"e11": "Strain 1", "s11": "Force*20"} or {"e11": 2}."""

    def __init__(self, given: Mapping[str, str | int]) -> None:
        split = {name: _title_and_factor(str(text)) for name, text in given.items()}
        self.titles = {name: title for name, (title, _) in split.items()}
        self.factors = {name: factor for name, (_, factor) in split.items()}

    def places(self, titles: list[str]) -> list[tuple[str, int]]:
        return [(name, i) for name, wanted in self.titles.items() for i in _matches(wanted, titles)]

    def check(self, table: Table) -> None:
        for name in sorted(self.titles.keys() - table.keys()):
            raise InputError(f"has no column '{self.titles[name]}' to take for {name}")


def _title_and_factor(text: str) -> tuple[str, float]:
    title, star, factor = text.rpartition("*")
    try:
        if star and math.isfinite(float(factor)):
            return title.strip(), float(factor)
    except ValueError:
        pass
    return text.strip(), 1.0


def _matches(wanted: str, titles: list[str]) -> list[int]:
    """The indices of the columns with that number or title, or else whose titles contain it."""
    if re.fullmatch("[0-9]{1,6}", wanted):
        return [int(wanted) - 1] * (0 < int(wanted) <= len(titles))
    wanted = wanted.lower()
    exact = [i for i, title in enumerate(titles) if wanted in (title.lower(), bare_name(title))]
    return exact or [i for i, title in enumerate(titles) if wanted in title.lower()]
