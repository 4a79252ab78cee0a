"""Nastran's bulk data, in small, large or free fields. The phases are the properties."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.directions.axes import axes_from
from rve.cells.readers.decks import Cards, DeckFiles, Line, integer, real

_TRIANGLES = {3: "triangle", 6: "triangle6"}
_QUADS = {4: "quad", 8: "quad8", 9: "quad9"}
_ELEMENTS = {
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3"), (3, _TRIANGLES)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6"), (6, _TRIANGLES)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CPLSTN4", "CPLSTS4"), (4, _QUADS)),
    **dict.fromkeys(("CQUAD8", "CPLSTN8", "CPLSTS8"), (8, _QUADS)),
    "CQUAD": (9, _QUADS),
    "CTETRA": (10, {4: "tetra", 10: "tetra10"}),
    "CHEXA": (20, {8: "hexahedron", 20: "hexahedron20"}),
    "CPENTA": (15, {6: "wedge"}),
    "CPYRAM": (13, {5: "pyramid"}),
    "CPYRA": (13, {5: "pyramid"}),
}
"""Each card has this many fields for nodes, and its type depends on how many are filled."""
_HEXAHEDRON20 = [*range(12), 16, 17, 18, 19, 12, 13, 14, 15]
_Card = tuple[Line, str, list[str]]


def read_nastran(path: Path) -> Cell:
    files, cards = DeckFiles(path, _expanded), Cards()
    entries = _cards([*files.lines()])
    for line, name, fields in entries:
        if name in ("GRID", "GRDSET") and integer(fields[1], line):
            raise line.fault(
                f"{name} in coordinate system {fields[1]} is not supported; use system 0"
            )
        if name.startswith("=") or name in ("EGRID", "GRIDG", "CGEN"):
            raise line.fault("generated cards are not supported; write the mesh out in full")
        if name == "GRID":
            cards.nodes[integer(fields[0], line)] = [real(word, line) for word in fields[2:5]]
        elif name in _ELEMENTS:
            _add_element(cards, line, name, fields)
        elif name in ("CBAR", "CBEAM", "CROD", "CONROD", "CSHEAR"):
            cards.unread.add(f"the {name} elements")
        elif name in ("MAT2", "MAT8", "PCOMP", "PCOMPS", "PCOMPLS"):
            cards.unread.add(f"the material axes of {name} (only those of PSOLID are read)")
        elif re.match("C(TRIA|QUAD|HEX|TETR|PENT|PYR)", name):
            raise line.fault(f"{name} elements are not supported")
    return cards.cell({}, dict(_property_axes(entries)))


def _add_element(cards: Cards, line: Line, name: str, fields: list[str]) -> None:
    count, kinds = _ELEMENTS[name]
    number, part, *nodes = (integer(word, line) for word in fields[: 2 + count])
    if len(nodes := [node for node in nodes if node]) not in kinds:
        raise line.fault(f"{name} with {len(nodes)} nodes is not supported")
    if len(nodes) == 20:
        nodes = [nodes[index] for index in _HEXAHEDRON20]
    cards.add(kinds[len(nodes)], [number, part or number, *nodes])


def _property_axes(entries: list[_Card]) -> Iterator[tuple[int, Array]]:
    systems = {integer(words[0], line): words for line, name, words in entries if name == "CORD2R"}
    for line, name, fields in entries:
        if name == "PSOLID" and (system := integer(fields[2], line)):
            if system not in systems or integer(systems[system][1], line):
                raise line.fault(f"the material axes {system} must be a CORD2R in system 0")
            origin, z, x = np.reshape([real(x, line) for x in systems[system][2:11]], (3, 3))
            yield integer(fields[0], line), axes_from(z - origin, x - origin)[:, [1, 2, 0]]


def _expanded(files: DeckFiles, lines: Iterator[Line]) -> Iterator[Line]:
    """Drop the comments, and put the included files in their places."""
    for line in lines:
        text = line.text.partition("$")[0].rstrip()
        if text.lstrip().upper().startswith("INCLUDE"):
            name = text.strip()[7:]
            while name.count("'") == 1 and (more := next(lines, None)):
                name += more.text.strip()
            yield from files.included(name, line)
        elif text.lstrip().upper().startswith("ENDDATA"):
            return
        elif text:
            yield line._replace(text=text.upper())


def _cards(lines: list[Line]) -> list[_Card]:
    """The cards, each with the fields of its continuation lines, and padded with blank fields."""
    starts = [index for index, line in enumerate(lines) if line.text.lstrip().startswith("BEGIN")]
    if len(starts) > 1:
        raise lines[starts[1]].fault("superelements and modules are not supported")
    cards: list[_Card] = []
    for line in lines[starts[0] + 1 if starts else 0 :]:
        text = line.text.expandtabs(8)
        head, *words = map(str.strip, text.split(",") if "," in text else [text[:8]])
        count = 4 if "*" in head else 8
        if "," not in text:
            width = 64 // count
            words = [text[start : start + width].strip() for start in range(8, 72, width)]
        if len(words) == count + 1 and not words[-1].isdecimal():
            words.pop()  # The mark of a continuation.
        words += [""] * (count - len(words))
        if head[:1] not in ("", "+", "*"):
            if " " in head.rstrip(" *") and head.split()[0] in ("GRID", *_ELEMENTS):
                raise line.fault("the fields are neither 8 columns wide nor between commas")
            cards.append((line, head.rstrip(" *"), words))
        elif cards:
            cards[-1][2].extend(words)
    return [(line, name, fields + [""] * 22) for line, name, fields in cards]
