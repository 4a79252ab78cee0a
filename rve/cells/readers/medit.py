"""Medit's text meshes."""

import re
from pathlib import Path

import numpy as np

from dmn.base.disk.files import read_text
from dmn.base.errors import InputError, blaming
from rve.cells.cell import Cell
from rve.cells.readers.tagged import Block, tagged_cell

_TYPES = {
    "triangles": ("triangle", 3),
    "quadrilaterals": ("quad", 4),
    "tetrahedra": ("tetra", 4),
    "prisms": ("wedge", 6),
    "pyramids": ("pyramid", 5),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
}


def read_medit(path: Path) -> Cell:
    """The phases are the elements' references."""
    _, *parts = re.split(r"(?<!\S)([A-Za-z]{3}\w*)", re.sub("#.*", "", read_text(path)))
    sections = list(zip(map(str.lower, parts[::2]), map(str.split, parts[1::2]), strict=True))
    if not {"dimension", "vertices"} <= (by_name := dict(sections)).keys():
        raise InputError("is not a Medit mesh, which has a Dimension and Vertices")
    points, blocks = _table(by_name["vertices"], int(by_name["dimension"][0]) + 1)[:, :-1], []
    for name, words in sections:
        if re.fullmatch(rf"({'|'.join(_TYPES)})[pq]\d", name):
            raise InputError("has elements of a higher order; save it as .msh or .vtu")
        if name in _TYPES:
            with blaming(name):
                table = _table(words, _TYPES[name][1] + 1).astype(int)
            blocks.append(Block(_TYPES[name][0], table[:, :-1] - 1, table[:, -1]))
    return tagged_cell(points, blocks, {})


def _table(words: list[str], width: int) -> np.ndarray:
    if len(words) - 1 != int(words[0]) * width:
        raise InputError(
            f"is cut short or damaged: {words[0]} rows of {width} numbers are declared"
        )
    return np.array(words[1:], dtype=float).reshape(-1, width)
