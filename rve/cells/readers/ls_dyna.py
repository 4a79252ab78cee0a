"""LS-DYNA's keyword files. The phases are the parts, with their titles as aliases."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from rve.cells.cell import Cell
from rve.cells.directions.axes import axes_from
from rve.cells.readers.decks import Cards, DeckFiles, Line, integer, keyword_blocks, real

_MOVES_NODES = re.compile(r"INCLUDE_(?!PATH)|NODE_(TRANSFORM|MERGE)|PART_(MOVE|DUPLICATE)|PERTURB")
_READ = ("ELEMENT_SOLID", "ELEMENT_SOLID_ORTHO", "ELEMENT_SHELL", "ELEMENT_SHELL_THICKNESS")
_ORIENTED_MATERIAL = re.compile(r"MAT_(.*(ORTHO|ANISO|COMPOSITE)|0*(2|21|22|54|55|58|59)(_|$))")
_SOLIDS = {4: "tetra", 8: "hexahedron", 10: "tetra10"}
_SHELLS = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}


def read_ls_dyna(path: Path) -> Cell:
    files, cards, titles = DeckFiles(path, _expanded), Cards(), dict[str, str]()
    default = ""
    for head, lines in keyword_blocks(files.lines()):
        name, sign, settings = re.findall(r"\*(\w*)\s*([-+%]?)(.*)", head.text.upper())[0]
        if name == "KEYWORD":
            compact = settings.replace(" ", "")
            default = "+" if "LONG=Y" in compact else "%" if "I10=Y" in compact else ""
        form = sign or default
        if _MOVES_NODES.match(name):
            raise head.fault(f"*{name} is not supported; write the mesh out with its final nodes")
        if name == "NODE":
            for line in filter(_filled, lines):
                number, *place = _fields(line, [8, 16, 16, 16], form)
                cards.nodes[integer(number, line)] = [real(word, line) for word in place]
        elif name in _READ:
            _read_elements(cards, name, iter(lines), form)
        elif re.match("ELEMENT_(SOLID|SHELL|TSHELL)", name):
            raise head.fault(f"*{name} is not supported; use *{' or *'.join(_READ)}")
        elif name == "PART":
            for title, line in zip(lines[::2], lines[1::2], strict=False):
                titles[_fields(line, [10], form)[0]] = title.text.strip()
        elif name.startswith(("ELEMENT_BEAM", "CONSTRAINED_SOLID_IN")):
            cards.unread.add(f"*{name}")
        elif _ORIENTED_MATERIAL.match(name):
            cards.unread.add(f"the material axes of *{name} (give them in *ELEMENT_SOLID_ORTHO)")
    uses = Counter([*titles, *titles.values()])
    return cards.cell({title: part for part, title in titles.items() if uses[title] == 1}, {})


def _expanded(files: DeckFiles, lines: Iterator[Line]) -> Iterator[Line]:
    """Drop the comments, and put the included files in their places."""
    including, name = False, ""
    for line in lines:
        if line.text.startswith("$"):
            continue
        if line.text.startswith("*"):
            if (keyword := line.text.upper().split()[0]) == "*END":
                return
            including = keyword == "*INCLUDE"
        elif including and _filled(line):
            # A long name goes on after " +".
            name += line.text.strip().removesuffix(" +")
            if not line.text.rstrip().endswith(" +"):
                yield from files.included(name, line)
                name = ""
            continue
        yield line


def _filled(line: Line) -> bool:
    return bool(line.text.strip())


def _fields(line: Line, widths: list[int], form: str) -> list[str]:
    """Split at commas, or into columns, which the long format (+) and the I10 format (%) widen."""
    if "," not in line.text:
        sizes = [20 if form == "+" else 10 if (form, w) == ("%", 8) else w for w in widths]
        fields = [line.text[a:b].strip() for a, b in pairwise(accumulate(sizes, initial=0))]
        if not any(len(field.split()) > 1 for field in fields):
            return fields
    fields = line.text.split("," if "," in line.text else None)
    return [field.strip() for field in fields + [""] * len(widths)][: len(widths)]


def _read_elements(cards: Cards, name: str, lines: Iterator[Line], form: str) -> None:
    def following(line: Line) -> Line:
        if (found := next(lines, None)) is None:
            raise line.fault("the element's next card is missing")
        return found

    for line in filter(_filled, lines):
        # gmsh gives ten nodes as one card, which goes on after a last comma.
        if line.text.count(",") == 11 and line.text.rstrip().endswith(","):
            line = line._replace(text=line.text + following(line).text)
        count = 12 if line.text.count(",") == 11 else 10
        number, part, *nodes = (integer(word, line) for word in _fields(line, [8] * count, form))
        if not any(nodes):
            nodes = [integer(word, line) for word in _fields(following(line), [8] * 10, form)]
        nodes, axes = [node for node in nodes if node], None
        if "SHELL" in name and len(nodes) == 7 and nodes[2] == nodes[3]:
            del nodes[3]
        if (kind := (_SHELLS if "SHELL" in name else _SOLIDS).get(len(nodes))) is None:
            raise line.fault(f"element {number} has {len(nodes)} nodes, which is no known shape")
        if name.endswith("ORTHO"):
            rows = [following(line), following(line)]
            vectors = [[real(x, row) for x in _fields(row, [16] * 3, form)] for row in rows]
            axes = axes_from(*np.array(vectors))
        if name.endswith("THICKNESS"):
            for _ in range(1 + (len(nodes) > 4)):
                following(line)
        cards.add(kind, [number, part, *nodes], axes)
