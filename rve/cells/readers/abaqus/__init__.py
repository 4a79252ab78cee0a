"""Abaqus input decks. meshio lacks CPE3 and CPE4, and merges the nodes of different parts."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.readers.abaqus.assembly import Assembly
from rve.cells.readers.abaqus.orientations import Orientations
from rve.cells.readers.abaqus.scopes import Scope, read_scopes
from rve.cells.readers.abaqus.syntax import Keyword, read_keywords, reals
from rve.cells.readers.tagged import Block, tagged_cell

_KINDS = ("triangle", "quad", "triangle6", "quad8", "tetra", "hexahedron", "tetra10")


class _Group(NamedTuple):
    """Elements of one phase. All instances of a part share their phases."""

    scope: Scope
    name: str
    members: Array
    section: Keyword | None = None


def read_abaqus(path: Path) -> Cell:
    """The phases are the element sets that have a section or, with no sections, all the sets."""
    assembly = Assembly(*read_scopes(read_keywords(path)))
    if not assembly.kinds:
        raise InputError("has no plane or solid elements, of the types CPE, CPS or C3D")
    groups = [*_sections(assembly)] or _phase_sets(assembly)
    if assembly.dim == 2:
        _check_thickness(groups)
    owners = {(group.name.lower(), group.scope.part) for group in groups}
    uses = Counter(name for name, _ in owners)
    kinds, orientations, blocks = np.array(assembly.kinds), Orientations(assembly), []
    phases_of: dict[str, set[str]] = defaultdict(set)
    for scope, name, members, section in groups:
        label = f"{scope.part}.{name}" if uses[name.lower()] > 1 and scope.part else name
        axes = None
        if section:
            phases_of[section.options.get("material", "")].add(label)
            if "orientation" in section.options:
                axes = orientations.axes(scope, section, members)
        present = set(kinds[members].tolist())
        for kind in sorted(present, key=lambda kind: ([*_KINDS, kind].index(kind), kind)):
            chosen = kinds[members] == kind
            table = np.array([assembly.nodes[element] for element in members[chosen]])
            block_axes = None if axes is None else axes[chosen]
            blocks.append(Block(kind, table, np.full(len(table), label), block_axes))
    if untagged := len(kinds) - len({i for group in groups for i in group.members.tolist()}):
        raise InputError(f"{untagged} elements are untagged; put each in a set with a section")
    aliases = {material: min(labels) for material, labels in phases_of.items() if len(labels) == 1}
    types = (keyword.choice("type") for scope in assembly.scopes for keyword, _ in scope.listed)
    plane_stress = assembly.dim == 2 and any(name.startswith("cps") for name in types)
    return tagged_cell(assembly.points, blocks, aliases, plane_stress=plane_stress)


def _sections(assembly: Assembly) -> Iterator[_Group]:
    for scope in assembly.scopes:
        spellings = _spellings(scope)
        for section in scope.keywords:
            if not section.name.endswith("section") or "elset" not in section.options:
                continue
            members = assembly.members(scope, section.options["elset"], section.line)
            if section.name == "solidsection" and len(members):
                elset = section.options["elset"]
                owner, key = assembly.resolve(scope, elset)
                name = spellings.get(key.lower(), key) if owner is scope else elset
                yield _Group(scope, name, members, section)
            else:
                cause = "left out its elements, which are not of the cell's dimension"
                warnings.warn(str(section.fault(cause)), stacklevel=2)


def _spellings(scope: Scope) -> dict[str, str]:
    """Each set's name as it was first written."""
    keywords = [keyword for keyword, _ in scope.listed] + scope.keywords
    names = [keyword.options.get("elset") for keyword in sorted(keywords, key=lambda k: k.line)]
    return {name.lower(): name for name in reversed(names) if name}


def _phase_sets(assembly: Assembly) -> list[_Group]:
    """The sets of the instances, or those of the assembly if the instances have at most one."""
    inner = [group for scope in assembly.scopes[:-1] for group in _partition(assembly, scope)]
    outer = _partition(assembly, assembly.model)
    covered = sum(len(group.members) for group in outer) == len(assembly.kinds)
    if len(inner) <= 1 and covered and len(outer) > 1:
        return outer
    return inner + (outer if assembly.model.elements or not inner else [])


def _partition(assembly: Assembly, scope: Scope) -> list[_Group]:
    """Prefer *ELSET's sets to *ELEMENT's, and sets of a part of the mesh to a set of all of it."""
    defined = [keyword for keyword in scope.keywords if keyword.name == "elset"]
    internal = {keyword.key("elset") for keyword in defined if "internal" in keyword.options}
    sets = assembly.sets[scope]
    used = {key: members for key, members in sets.items() if len(members) and key not in internal}
    size = len(assembly.indices(scope, [*scope.elements])) or len(assembly.kinds)
    parts = [key for key, members in used.items() if len(members) < size]
    named = {keyword.key("elset") for keyword in defined}
    explicit = [key for key in parts if key in named]
    if explicit and len(np.unique(np.concatenate([used[key] for key in explicit]))) == size:
        parts = explicit
    names = _spellings(scope)
    groups = [_Group(scope, names[key], used[key]) for key in parts or list(used)[:1]]
    if not groups and scope.elements and len(assembly.scopes) > 2:
        return [_Group(scope, scope.part, assembly.indices(scope, sorted(scope.elements)))]
    return groups


def _check_thickness(groups: list[_Group]) -> None:
    sections = [group.section for group in groups if group.section]
    sizes = [(reals(s.rows[0], 1)[0] if s.rows else 0) or 1 for s in sections]
    for section, size in zip(sections, sizes, strict=True):
        if size != sizes[0]:
            raise section.fault(f"its thickness is {size:g}, and another's {sizes[0]:g}; use one")
