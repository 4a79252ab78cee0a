"""Abaqus input decks. meshio lacks CPE3 and CPE4, and merges the nodes of different parts."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dmn.base.errors import InputError, blaming
from dmn.base.files import read_text
from rve.cells.cell import Cell
from rve.cells.readers.tagged import Block, tagged_cell

_TYPES = {
    "CP": {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"},
    "C3D": {4: "tetra", 8: "hexahedron", 10: "tetra10", 20: "hexahedron20"},
}
_UNREAD = ("include", "ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system")
_Keyword = tuple[str, dict[str, str], list[list[str]]]


def read_abaqus(path: Path) -> Cell:
    """The phases are the element sets that have a section or, with no sections, all the sets."""
    keywords = list(_keywords(read_text(path)))
    _check_single_part(keywords)
    nodes: dict[int, list[float]] = {}
    elements: dict[int, list[int]] = {}
    sets: dict[str, set[int]] = defaultdict(set)
    spelling: dict[str, str] = {}
    sections: dict[str, str] = {}
    for name, options, rows in keywords:
        with blaming(f"*{name.upper()}"):
            key = options.get("elset", "").lower()
            if name == "node":
                nodes |= {int(row[0]): [*map(float, row[1:]), 0.0][:3] for row in rows}
                continue
            if name == "element":
                own = _elements(options.get("type", ""), rows)
                elements |= own
                sets[key] |= set(own)
            elif name == "elset":
                sets[key] |= _members(rows, "generate" in options, sets)
            elif name == "solid section":
                sections[key] = options.get("material", "")
            spelling.setdefault(key, options.get("elset", ""))

    defined = [options["elset"].lower() for name, options, _ in keywords if name == "elset"]
    phases = list(sections) or _phase_sets(sets, defined, set(elements))
    index = {number: position for position, number in enumerate(nodes)}
    if absent := {node for element in elements.values() for node in element} - set(index):
        raise InputError(f"an element names node {min(absent)}, which does not exist")
    groups: dict[str | None, set[int]] = {
        spelling[key]: sets[key] & set(elements) for key in phases
    }
    groups[None] = set(elements).difference(*groups.values())
    kinds = [options.get("type", "").upper() for name, options, _ in keywords if name == "element"]
    families = [family for family in _TYPES if any(kind.startswith(family) for kind in kinds)]
    if len(families) > 1:
        raise InputError("mixes plane and solid elements; keep one kind")
    blocks = []
    for label, members in groups.items():
        for size, kind in _TYPES[(families or ["CP"])[0]].items():
            table = [
                [index[n] for n in elements[e]] for e in sorted(members) if len(elements[e]) == size
            ]
            if table:
                blocks.append(
                    Block(kind, np.array(table), np.full(len(table), label) if label else None)
                )
    materials = list(sections.values())
    aliases = {name: spelling[key] for key, name in sections.items() if materials.count(name) == 1}
    return tagged_cell(np.array(list(nodes.values())), blocks, aliases)


def _keywords(text: str) -> Iterator[_Keyword]:
    text = re.sub(r"(?m)^\s*\*\*.*$", "", text)
    # A keyword line that ends in a comma goes on in the next, if that holds an option.
    text = re.sub(r"(?m)^(\s*\*.*,)\s*\n(?=.*=)(?!\s*\*)", r"\1", text)
    for chunk in re.split(r"(?m)^\s*\*", text)[1:]:
        head, *lines = chunk.split("\n")
        name, *settings = head.split(",")
        pairs = (setting.partition("=") for setting in settings)
        options = {key.strip().lower(): value.strip().strip('"') for key, _, value in pairs}
        rows = [[cell.strip() for cell in line.split(",") if cell.strip()] for line in lines]
        yield " ".join(name.lower().split()), options, [row for row in rows if row]


def _check_single_part(keywords: list[_Keyword]) -> None:
    for kind in ("part", "instance"):
        names = [options.get("name", "?") for name, options, _ in keywords if name == kind]
        if len(names) > 1:
            raise InputError(f"has several {kind}s ({', '.join(names)}); merge them into one")
    for name, options, rows in keywords:
        if name in _UNREAD or "input" in options or (name == "instance" and len(rows) > 1):
            what = "a rotated *INSTANCE" if name == "instance" else f"this use of *{name.upper()}"
            raise InputError(f"{what} is not supported; write the mesh out in full, in one file")
    # Reference points of the assembly have numbers of their own, which clash with the part's.
    names = [name for name, _, _ in keywords]
    if "end instance" in names:
        end = names.index("end instance")
        keywords[end:] = [keyword for keyword in keywords[end:] if keyword[0] != "node"]


def _elements(kind: str, rows: list[list[str]]) -> dict[int, list[int]]:
    if re.match(r"T[23]D|B[23]|MASS|SPRING", kind.upper()):
        return {}
    size = re.match(r"CP(?:EG|E|S)([3468])|C3D(4|8|10|20)", kind.upper())
    if not size:
        raise InputError(f"type {kind} is not supported; use CPE, CPS, C3D4, C3D8, C3D10 or C3D20")
    table = np.array([int(cell) for row in rows for cell in row]).reshape(
        -1, 1 + int(size[1] or size[2])
    )
    return {row[0]: row[1:] for row in table.tolist()}


def _members(rows: list[list[str]], generate: bool, sets: dict[str, set[int]]) -> set[int]:
    members: set[int] = set()
    for row in rows:
        if generate:
            first, last, step = [*map(int, row), 1][:3]
            members.update(range(first, last + 1, step))
            continue
        for cell in row:
            if not cell.isdecimal() and cell.lower() not in sets:
                raise InputError(f"'{cell}' is neither an element nor an earlier set")
            members |= {int(cell)} if cell.isdecimal() else sets[cell.lower()]
    return members


def _phase_sets(sets: dict[str, set[int]], defined: list[str], everything: set[int]) -> list[str]:
    """Prefer *ELSET's sets to *ELEMENT's, and parts of the mesh to a set of all of it."""
    used = {
        key: members & everything for key, members in sets.items() if key and members & everything
    }
    parts = [key for key, members in used.items() if members != everything]
    explicit = [key for key in parts if key in defined]
    if set().union(*(used[key] for key in explicit)) == everything:
        return explicit
    return parts or list(used)[:1]
