"""A family's parameters, from the arrays of a part's mesh."""

import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from dmn.base.console import note_once
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, unknown_name, warning_about
from dmn.base.physics import Array
from dmn.base.tabular.table import listed_titles
from dmn.base.tabular.units import divisor
from dmn.data.parts.microstructure import Microstructure
from dmn.data.parts.parameter_names import check_unused, fraction_name, is_tensor, parameter_name
from rve.cells.readers import parsing
from rve.cells.readers.pieces import Piece, Pieces

MESH_FORMATS = {
    ".vtu": "vtk.xml_format",
    ".vtk": "vtk.legacy_format",
    **dict.fromkeys((".pvtu", ".pvd", ".vtm"), "vtk.collections"),
    **dict.fromkeys((".xdmf", ".xmf"), "xdmf"),
}
_ROWS = "11,12,13,21,22,23,31,32,33"
_GHOSTS = "vtkGhostType"
"""Marks the copies of its neighbours' elements that a piece holds."""


def read_microstructure(
    path: PathLike,
    *,
    order: str | None = None,
    numbers: str | None = None,
    densities: Any = None,
    **values: Any,
) -> Microstructure:
    """Read a part's parameters from a VTK or XDMF mesh, whose arrays are named as table columns.

    The tensor may also be one array, `orientation`. Unless the file names its six components, give
    their `order`, as in "11,22,33,12,23,13". The elements have the numbers of an array such as
    `element`, or of the array `numbers`; or else they count from one in the file's order.
    `densities` and `values` are as in `Microstructure.load`.
    """
    with blaming(path), warning_about(path):
        if (suffix := Path(path).suffix.lower()) not in MESH_FORMATS:
            raise unknown_name("mesh format", suffix, MESH_FORMATS)
        with parsing():
            found = resolve_name(f"{__package__}.{MESH_FORMATS[suffix]}:read_pieces")(Path(path))
            arrays, nodal = _element_arrays(found.pieces)
        columns, titles = dict[str, Array](), dict[str, str]()
        for title, array in arrays.items():
            named = (piece.components.get(title) for piece in found.pieces)
            components: list[str] = next(filter(None, named), [])
            for name, column in _columns(title, array, components, order):
                # Element data come first, and take precedence over the means of nodal data.
                if name in columns and (title in nodal) == (titles[name] in nodal):
                    raise InputError(f"both '{titles[name]}' and '{title}' give {name}; keep one")
                if name not in columns:
                    columns[name], titles[name] = column, title
        if not columns:
            known = ", ".join(arrays) or "none"
            raise InputError(f"has no array 'fraction' or 'orientation' (it has {known})")
        at_cells = {title: array for title, array in arrays.items() if title not in nodal}
        title, columns["element"] = _numbers(at_cells, numbers, len(next(iter(arrays.values()))))
        titles |= {"element": title} if title else {}
        unused = [title for title in arrays if title not in titles.values()]
        check_unused(unused, [*columns, *values])
        note_once(f"{path}: {_summary(found, titles, nodal, unused)}")
        return Microstructure.from_columns(columns, densities=densities, **values)


def _element_arrays(pieces: list[Piece]) -> tuple[dict[str, Array], set[str]]:
    """The arrays over the elements of the highest dimension, and the names of the nodal means."""
    dimension = max(piece.dimensions.max(initial=0) for piece in pieces)
    tables, nodal = [], set[str]()
    for piece in pieces:
        if {len(values) for values in piece.at_cells.values()} - {len(piece.ends)}:
            raise InputError("is damaged: its arrays do not have an entry for each cell")
        ghosts = np.ravel(piece.at_cells.get(_GHOSTS, 0)).astype(int) & 1
        if not (kept := (piece.dimensions == dimension) & (ghosts == 0)).any():
            continue
        means = {name: piece.element_means(name) for name in piece.at_points}
        means = {name: values for name, values in means.items() if name not in piece.at_cells}
        nodal |= means.keys()
        arrays = {**piece.at_cells, **means}.items()
        tables.append({name: array.reshape(len(array), -1)[kept] for name, array in arrays})
    for name in sorted({name for table in tables for name in table}):
        if any(name not in table for table in tables) and (is_tensor(name) or parameter_name(name)):
            raise InputError(f"only some of its blocks have '{name}'; save those alone")
    shared = [name for name in tables[0] if name != _GHOSTS and all(name in t for t in tables)]
    return {name: np.vstack([table[name] for table in tables]) for name in shared}, nodal


def _columns(
    title: str, values: Array, components: list[str], order: str | None
) -> Iterator[tuple[str, Array]]:
    if values.shape[1] == 1 and (name := parameter_name(title)) and name != "element":
        name = fraction_name(title) if name == "fraction" else name
        yield name, values[:, 0] / divisor(title, "", True)
    elif values.shape[1] in (6, 9) and is_tensor(title):
        named, given = (_components(words, values.shape[1]) for words in (components, order))
        if named and given and list(map(sorted, named)) != list(map(sorted, given)):
            raise InputError(
                f"names the components of '{title}' {','.join(components)}, which is not the "
                f"order {order}; leave --order out"
            )
        if not (names := named or _components(_ROWS, values.shape[1]) or given):
            raise InputError(
                f"'{title}' has six components; give their order with --order, such as VTK's "
                "11,22,33,12,23,13 or XDMF's 11,12,13,22,23,33"
            )
        yield from zip(names, values.T, strict=True)


def _components(words: str | list[str] | None, count: int) -> list[str]:
    """Our names for a tensor's `count` components, if the words name each of them once."""
    words = words.split(",") if isinstance(words, str) else words or []
    names = [parameter_name(f"A{word.strip()[-2:]}") or "" for word in words]
    distinct = {name if count == 9 else "".join(sorted(name)) for name in names if name}
    return names if len(names) == len(distinct) == count else []


def _numbers(arrays: Mapping[str, Array], chosen: str | None, count: int) -> tuple[str, Array]:
    """The title of the array that numbers the elements, if one does, and their numbers."""
    if chosen is not None and chosen not in arrays:
        raise unknown_name("cell array", chosen, arrays)
    titles = [chosen] if chosen else [name for name in arrays if parameter_name(name) == "element"]
    # VTK's own array counts the cells of whatever mesh this one was cut from.
    titles = [name for name in titles if not re.match("(?i)vtk", name)] or titles
    if not titles:
        return "", 1 + np.arange(count)
    title, values = titles[0], arrays[titles[0]].ravel()
    if any(not np.array_equal(arrays[other].ravel(), values) for other in titles):
        raise InputError(
            f"{listed_titles(titles)} could number the elements; choose with --numbers"
        )
    if not chosen and len(np.unique(values)) != count:
        warnings.warn(f"'{title}' repeats its values, so it is no element's number", stacklevel=3)
        return "", 1 + np.arange(count)
    if re.match("(?i)vtk", title) or values.min() == 0:
        warnings.warn(f"'{title}' counts from 0, so 1 is added to it", stacklevel=3)
        return title, values + 1
    return title, values


def _summary(found: Pieces, titles: dict[str, str], nodal: set[str], unused: list[str]) -> str:
    parts = [f"the reader took the last time, {found.time:g}"] if found.time is not None else []
    parts += [f"the reader joined {len(found.pieces)} blocks"] * (len(found.pieces) > 1)
    for title in dict.fromkeys(titles.values()):
        names = [name for name, source in titles.items() if source == title]
        mean = ", as the mean over each element's nodes" * (title in nodal)
        parts.append(f"{', '.join(names)} {'are' if len(names) > 1 else 'is'} '{title}'{mean}")
    parts += ["the elements count from 1 in the file's order"] * ("element" not in titles)
    return "; ".join(parts) + f". It did not use {listed_titles(unused)}" * bool(unused)
