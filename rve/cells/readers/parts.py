"""A family's parameters, from the cell arrays of a part's mesh."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from dmn.base.errors import InputError, blaming, unknown_name, warning_about
from dmn.base.files import PathLike
from dmn.base.notation import Array
from dmn.data.microstructure import Microstructure, parameter_name
from rve.cells.readers import parsing

_MODULES = {".vtu": "vtk.xml_format", ".vtk": "vtk.legacy_format", ".xdmf": "xdmf", ".xmf": "xdmf"}
_TENSOR = re.compile(r"(?i)orient|^(a|a2|fot)$")
_ROWS = "11,12,13,21,22,23,31,32,33"


def read_microstructure(
    path: PathLike, *, order: str | None = None, numbers: str | None = None, **values: Any
) -> Microstructure:
    """From a .vtu, .vtk or .xdmf file, whose arrays are named as a table's columns are.

    The tensor may also be one array, `orientation`. Programs differ in the `order` of six
    components, so give it, as in "11,22,33,12,23,13". The elements count from one in the file's
    order, or by the array `numbers`. `values` stand for arrays that it lacks.
    """
    with blaming(path), warning_about(path):
        if (suffix := Path(path).suffix.lower()) not in _MODULES:
            raise unknown_name("mesh format", suffix, _MODULES)
        with parsing():
            found = resolve_name(f"{__package__}.{_MODULES[suffix]}:element_arrays")(Path(path))
            arrays = {name: own.reshape(len(own), -1) for name, own in found.items()}
        columns: dict[str, Array] = {}
        for name, column in _columns(arrays, order):
            if columns.setdefault(name, column) is not column:
                raise InputError(f"two of its cell arrays give the {name}; keep one")
        if not columns:
            known = ", ".join(arrays) or "none"
            raise InputError(f"has no cell array 'fraction' or 'orientation' (it has {known})")
        if numbers is not None and numbers not in arrays:
            raise unknown_name("cell array", numbers, arrays)
        counted = 1 + np.arange(len(next(iter(columns.values()))))
        columns["element"] = counted if numbers is None else arrays[numbers].ravel()
        return Microstructure.from_columns(columns, **values)


def _columns(arrays: Mapping[str, Array], order: str | None) -> Iterator[tuple[str, Array]]:
    for title, own in arrays.items():
        if own.shape[1] == 1 and (name := parameter_name(title)) and name != "element":
            yield name, own[:, 0]
        elif own.shape[1] in (6, 9) and _TENSOR.search(title):
            given = _ROWS if own.shape[1] == 9 else order or ""
            names = [parameter_name(f"A{part.strip().lstrip('aA')}") for part in given.split(",")]
            if len(set(names) - {None}) != own.shape[1] or len(names) != own.shape[1]:
                raise InputError(
                    f"'{title}' has six components; give their order, such as VTK's "
                    "11,22,33,12,23,13 or XDMF's 11,12,13,22,23,33"
                )
            yield from zip(map(str, names), own.T, strict=True)
