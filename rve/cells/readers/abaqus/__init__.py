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
            axes = (
                orientations.axes(scope, section, members)
                if "orientation" in section.options
                else None
            )
        for kind in sorted(
            set(kinds[members].tolist()), key=lambda own: ([*_KINDS, own].index(own), own)
        ):
            chosen = kinds[members] == kind
            table = np.array([assembly.nodes[own] for own in members[chosen]])
            own = None if axes is None else axes[chosen]
            blocks.append(Block(kind, table, np.full(len(table), label), own))
    if untagged := len(kinds) - len({own for group in groups for own in group.members.tolist()}):
        raise InputError(f"{untagged} elements are untagged; put each in a set with a section")
    aliases = {material: min(own) for material, own in phases_of.items() if len(own) == 1}
    types = (own.choice("type") for scope in assembly.scopes for own, _ in scope.listed)
    plane_stress = assembly.dim == 2 and any(own.startswith("cps") for own in types)
    return tagged_cell(assembly.points, blocks, aliases, plane_stress=plane_stress)


def _sections(assembly: Assembly) -> Iterator[_Group]:
    for scope in assembly.scopes:
        spellings = _spellings(scope)
        for section in scope.keywords:
            if not section.name.endswith("section") or "elset" not in section.options:
                continue
            members = assembly.members(scope, section.options["elset"], section.line)
            if section.name == "solidsection" and len(members):
                home, key = assembly.resolve(scope, section.options["elset"])
                name = (
                    spellings.get(key.lower(), key) if home is scope else section.options["elset"]
                )
                yield _Group(scope, name, members, section)
            else:
                cause = "left out its elements, which are not of the cell's dimension"
                warnings.warn(str(section.fault(cause)), stacklevel=2)


def _spellings(scope: Scope) -> dict[str, str]:
    """Each set's name as it was first written."""
    naming = sorted([own for own, _ in scope.listed] + scope.keywords, key=lambda own: own.line)
    names = [own.options["elset"] for own in naming if own.options.get("elset")]
    return {own.lower(): own for own in reversed(names)}


def _phase_sets(assembly: Assembly) -> list[_Group]:
    """Each instance's own sets; or the assembly's, where the instances have no more than one."""
    inner = [own for scope in assembly.scopes[:-1] for own in _partition(assembly, scope)]
    outer = _partition(assembly, assembly.model)
    covered = sum(len(own.members) for own in outer) == len(assembly.kinds)
    if len(inner) <= 1 and covered and len(outer) > 1:
        return outer
    return inner + (outer if assembly.model.elements or not inner else [])


def _partition(assembly: Assembly, scope: Scope) -> list[_Group]:
    """Prefer *ELSET's sets to *ELEMENT's, and parts of the mesh to a set of all of it."""
    defined = [own for own in scope.keywords if own.name == "elset"]
    internal = {own.key("elset") for own in defined if "internal" in own.options}
    used = {
        key: own for key, own in assembly.sets[scope].items() if len(own) and key not in internal
    }
    size = len(assembly.places(scope, [*scope.elements])) or len(assembly.kinds)
    parts = [key for key, members in used.items() if len(members) < size]
    named = {own.key("elset") for own in defined}
    explicit = [key for key in parts if key in named]
    if explicit and len(np.unique(np.concatenate([used[key] for key in explicit]))) == size:
        parts = explicit
    names = _spellings(scope)
    groups = [_Group(scope, names[key], used[key]) for key in parts or list(used)[:1]]
    if not groups and scope.elements and len(assembly.scopes) > 2:
        return [_Group(scope, scope.part, assembly.places(scope, sorted(scope.elements)))]
    return groups


def _check_thickness(groups: list[_Group]) -> None:
    sections = [group.section for group in groups if group.section]
    sizes = [(reals(own.rows[0], 1)[0] if own.rows else 0) or 1 for own in sections]
    for section, size in zip(sections, sizes, strict=True):
        if size != sizes[0]:
            raise section.fault(f"its thickness is {size:g}, and another's {sizes[0]:g}; use one")
