"""What the text decks of Abaqus, LS-DYNA and Nastran share: included files, numbers and cards."""

import os
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dmn.base.disk.files import MAX_BYTES, read_text
from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.readers.tagged import Block, positions, tagged_cell

MAX_FILES = 1000
_MOST_NESTED = 32


class Line(NamedTuple):
    file: str
    """The name of the included file, which is empty in the deck itself."""
    number: int
    text: str

    def fault(self, cause: object) -> InputError:
        return InputError(f"{self.file}{', ' * bool(self.file)}line {self.number}: {cause}")


class DeckFiles:
    """A deck and what it includes. A name is relative to the deck, or to the file that gives it."""

    def __init__(
        self, deck: Path, expand: Callable[["DeckFiles", Iterator[Line]], Iterator[Line]]
    ) -> None:
        """`expand` is given each file's lines, and calls `included` where they name another."""
        self._open, self._expand, self._count, self._bytes = [deck], expand, 0, 0

    def lines(self, name: str = "") -> Iterator[Line]:
        """The lines of the innermost open file, whose `name` is empty if it is the deck."""
        numbered = enumerate(read_text(self._open[-1]).split("\n"), 1)
        return self._expand(self, (Line(name, number, text) for number, text in numbered))

    def included(self, name: str, line: Line) -> Iterator[Line]:
        name = name.strip().strip("'\"").replace("\\", "/")
        folders = self._open[0].parent, self._open[-1].parent
        found = [folder / name for folder in folders if os.path.isfile(folder / name)]  # noqa: PTH113
        if not found:
            raise line.fault(f"the included file '{name}' is missing; keep it beside the deck")
        if any(map(found[0].samefile, self._open)) or len(self._open) > _MOST_NESTED:
            raise line.fault(f"'{name}' includes itself, or is nested too deeply")
        self._count, self._bytes = self._count + 1, self._bytes + found[0].stat().st_size
        if self._count > MAX_FILES or self._bytes > MAX_BYTES:
            raise line.fault(f"more than {MAX_FILES} files or 1 GiB are included, the limit")
        self._open.append(found[0])
        yield from self.lines(name)
        self._open.pop()


def keyword_blocks(lines: Iterator[Line]) -> list[tuple[Line, list[Line]]]:
    """Each line that starts with a star, and the data lines that follow it."""
    blocks: list[tuple[Line, list[Line]]] = []
    for line in lines:
        if line.text.startswith("*"):
            blocks.append((line, []))
        elif blocks:
            blocks[-1][1].append(line)
    return blocks


def real(text: str, line: Line) -> float:
    """Read a real as Fortran does: a blank is zero, and 1.5D-3 and 1.5-3 are 0.0015."""
    try:
        return float(text)
    except ValueError:
        standard = re.sub(r"(?<=[\d.])(?:[dD]|(?=[-+]\d))", "e", text.replace(" ", "")) or "0"
    try:
        return float(standard)
    except ValueError:
        raise line.fault(f"'{text.strip()[:40]}' is not a number") from None


def integer(text: str, line: Line) -> int:
    value = int(text) if text.isdecimal() and len(text) < 16 else real(text, line)
    if not abs(value) < 1e15 or value != int(value):
        raise line.fault(f"'{text.strip()[:40]}' is not a whole number")
    return int(value)


class Cards:
    """Numbered nodes and elements, whose phases are the numbers of their parts."""

    def __init__(self) -> None:
        self.nodes: dict[int, list[float]] = {}
        self.unread: set[str] = set()
        """The cards that carry load or orient a material in the deck's solver, but not here."""
        self._elements: dict[str, list[list[int]]] = defaultdict(list)
        self._axes: dict[int, Array] = {}

    def add(self, kind: str, entries: Sequence[int], axes: Array | None = None) -> None:
        """`entries` are the numbers of the element, of its part and of its nodes."""
        self._elements[kind].append(list(entries))
        if axes is not None:
            self._axes[entries[0]] = axes

    def cell(self, aliases: Mapping[str, str], part_axes: Mapping[int, Array]) -> Cell:
        if self.unread:
            warnings.warn(f"left out {', '.join(sorted(self.unread))}", stacklevel=2)
        blocks, numbers = [], np.array([*self.nodes], dtype=int)
        for kind, rows in self._elements.items():
            table, axes = np.array(rows), None
            if self._axes or part_axes:
                given = [self._axes.get(e, part_axes.get(p, np.eye(3))) for e, p, *_ in rows]
                axes = np.array(given)
            blocks.append(Block(kind, positions(numbers, table[:, 2:]), table[:, 1], axes))
        return tagged_cell(np.array([*self.nodes.values()]), blocks, aliases)
