"""A family's parameters throughout a part."""

import re
import warnings
from collections.abc import Callable, Mapping
from copy import copy
from pathlib import Path
from typing import Any, Self

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, unknown_name, warning_about
from dmn.base.physics import Array
from dmn.base.tabular.column_choice import ColumnChoice
from dmn.base.tabular.table import bare_name, listed_titles, read_table, write_table
from dmn.data.parts.moldflow import read_moldflow
from dmn.data.parts.orientation import COMPONENTS, ENTRIES, as_matrices, repaired
from dmn.data.parts.parameter_names import (
    BY_WEIGHT,
    check_unused,
    fraction_name,
    is_by_weight,
    parameter_name,
)

_COORDINATE = re.compile(r"(?i)((cent(er|re|roid)|pos(ition)?|coord\w*|points)\W*_?)?[xyz012]")
_CURE = "choose it with `rve table FILE --column A11=TITLE`, or by its number"
_NOTICEABLE_REPAIR = 2e-3  # A larger repair of an orientation tensor gives a warning.
_MOST_NAMED = 10  # A message lists at most this many elements.
_LARGEST_NUMBER = 2**31 - 1  # Element numbers must fit a 32-bit integer.


class Microstructure:
    """The `fraction`, the `orientation` tensor and any other parameter, once or for each point.

    Tensors are 3 × 3, or A11, A22, A33, A23, A13, A12, in the structure's axes. Those that are
    slightly off are repaired. With `elements`, the rows belong to the elements of those numbers.
    """

    def __init__(self, elements: Any = None, **values: Any) -> None:
        arrays = {name: _rows(name, value) for name, value in values.items() if value is not None}
        self.elements = None if elements is None else _element_numbers(elements)
        lengths = {len(rows) for rows in arrays.values()} - {1}
        lengths |= set() if self.elements is None else {len(self.elements)}
        if len(lengths) > 1:
            counts = " and ".join(map(str, sorted(lengths)))
            raise InputError(f"give each parameter once, or for every point; there are {counts}")
        self._count = max(lengths, default=1)
        self.values = {
            name: np.broadcast_to(self._checked(name, rows), (self._count, *rows.shape[1:]))
            for name, rows in arrays.items()
        }

    def __len__(self) -> int:
        return self._count

    @property
    def numbers(self) -> Array:
        """The `elements`, or else the rows counted from one."""
        return 1 + np.arange(len(self)) if self.elements is None else self.elements

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        columns: Mapping[str, str | int] | None = None,
        densities: Any = None,
        **values: Any,
    ) -> Self:
        """Read a table with a row for each element, or Moldflow's XML.

        `columns` chooses by title or number, as in {"A11": 3}. Fractions by weight need the
        `densities` of the filler and of the matrix. `values` stand for columns that it lacks.
        """
        with blaming(path), warning_about(path):
            is_xml = Path(path).suffix.lower() == ".xml"
            found = read_moldflow(path) if is_xml else _read_columns(path, columns or {}, values)
            return cls.from_columns(found, densities=densities, **values)

    @classmethod
    def from_columns(
        cls, columns: Mapping[str, Array], *, densities: Any = None, **values: Any
    ) -> Self:
        """Build it from columns that are named as `parameter_name` names them."""
        parameters = {name: column for name, column in columns.items() if not name.startswith("A")}
        if len(parameters) < len(columns):
            parameters["orientation"] = _tensors(columns)
        by_weight = parameters.pop(BY_WEIGHT, None)
        if by_weight is not None and "fraction" not in parameters:
            parameters["fraction"] = fraction_by_volume(by_weight, densities)
        given = {name: value for name, value in values.items() if value is not None}
        for name in sorted(parameters.keys() & given.keys()):
            raise InputError(f"holds the {name} itself, so do not give another")
        return cls(parameters.pop("element"), **parameters, **given)

    def save(self, path: PathLike) -> None:
        columns = {"element": self.numbers}
        columns |= {name: array for name, array in self.values.items() if name != "orientation"}
        if "orientation" in self.values:
            columns |= zip(COMPONENTS, self.values["orientation"][:, *ENTRIES].T, strict=True)
        write_table(path, columns)

    def rows_of(self, elements: Array) -> Array:
        assert self.elements is not None
        order = np.argsort(self.elements)
        rows = order[np.searchsorted(self.elements, elements, sorter=order) % len(order)]
        if len(absent := elements[self.elements[rows] != elements]):
            raise InputError(f"the table has no row for {_listed('element', absent)}")
        return rows

    def take(self, rows: Array) -> Self:
        """A copy with only these rows, which may repeat."""
        taken = copy(self)
        taken.values = {name: array[rows] for name, array in self.values.items()}
        taken.elements = None if self.elements is None else self.elements[rows]
        taken._count = len(rows)
        return taken

    def refuse(self, bad: Array, cause: Callable[[int], str]) -> None:
        """If any row is bad, raise an InputError that names them and gives the first's cause."""
        if not len(rows := np.flatnonzero(bad)):
            return
        if len(bad) == 1 and (self.elements is None or len(self) > 1):
            raise InputError(cause(0))
        kind, names = ("point", rows) if self.elements is None else ("element", self.elements[rows])
        others = names[names != names[0]]
        more = f". Likewise {_listed(kind, others)}" if len(others) else ""
        raise InputError(f"{kind} {names[0]}: {cause(int(rows[0]))}{more}")

    def _checked(self, name: str, values: Array) -> Array:
        if name != "orientation":
            self.refuse(~np.isfinite(values), lambda _: f"the {name} must be finite")
            return values
        tensors = repaired(values, self.refuse)
        changes = np.abs(tensors - values).max(axis=(1, 2))
        if count := np.count_nonzero(changes > _NOTICEABLE_REPAIR):
            warnings.warn(
                f"repaired {count} of {len(values)} orientation tensors, by up to "
                f"{changes.max():.2g}, to a trace of 1 and no negative eigenvalue",
                stacklevel=3,
            )
        return tensors


def _read_columns(
    path: PathLike, given: Mapping[str, str | int], values: Mapping[str, Any]
) -> dict[str, Array]:
    choice = ColumnChoice({_chosen_name(name): title for name, title in given.items()})

    def choose(titles: list[str]) -> list[tuple[str, int]]:
        chosen = choice.places(titles)
        for place, title in enumerate(titles):
            name = parameter_name(title)
            name = BY_WEIGHT if name == "fraction" and is_by_weight(title) else name
            if name and name not in choice.titles and all(place != taken for _, taken in chosen):
                chosen.append((name, place))
        return chosen

    example = "element,fraction,A11,A22,A33,A23,A13,A12"
    table = read_table(path, choose, example, ratios=rf"fraction|{BY_WEIGHT}|A\d\d", cure=_CURE)
    choice.check(table)
    if "element" not in table:
        raise InputError(f"needs a column 'element', with their numbers; if it has one, {_CURE}")
    columns = {name: choice.factors.get(name, 1) * column.values for name, column in table.items()}
    if "fraction" in table and "fraction" not in choice.titles:
        if bare_name(table["fraction"].title) == "phi" and "theta" in map(bare_name, table.others):
            raise InputError(
                "beside 'theta', 'phi' could be an angle; if it is the fraction, name it that"
            )
        columns[fraction_name(*table["fraction"][:2])] = columns.pop("fraction")
    check_unused([*table.others], [*columns, *values])
    if unused := [title for title in table.others if not _COORDINATE.fullmatch(bare_name(title))]:
        warnings.warn(
            f"did not use {listed_titles(unused)}; for a column that holds a parameter, {_CURE}",
            stacklevel=3,
        )
    return columns


def _chosen_name(given: str) -> str:
    if not (name := parameter_name(given)):
        raise unknown_name("column", given, ["element", "fraction", BY_WEIGHT, *COMPONENTS])
    return fraction_name(given) if name == "fraction" else name


def fraction_by_volume(by_weight: Any, densities: Any) -> Any:
    """From the filler's fraction by weight, and the `densities` of the filler and the matrix."""
    by_weight = np.asarray(by_weight, dtype=float)
    if densities is None:
        raise InputError(
            "has the fraction by weight, so it needs the densities; give both phases a `density` "
            "in the case, or give `rve table` --densities"
        )
    pair = _rows("densities", densities)
    if pair.shape != (2,) or not (np.isfinite(pair) & (pair > 0)).all():
        raise InputError("the densities are two positive numbers: the filler's and the matrix's")
    if len(bad := by_weight[~((by_weight >= 0) & (by_weight <= 1))]):
        cure = "for percent, add (%) to its title" if by_weight.ndim else "give one from 0 to 1"
        raise InputError(f"a fraction by weight is {bad[0]:g}; {cure}")
    return by_weight / (by_weight + (1 - by_weight) * pair[0] / pair[1])


def _tensors(columns: Mapping[str, Array]) -> Array:
    """Without shear columns the tensors are diagonal. A partial set may mean a misspelt title."""
    tensors = np.zeros((len(columns["element"]), 3, 3))
    sheared = any(name[0] == "A" and name[1] != name[2] for name in columns)
    if sheared and "A33" not in columns and {"A11", "A22"} <= columns.keys():
        # Some programs write five components, as the trace is one.
        columns = {**columns, "A33": 1 - columns["A11"] - columns["A22"]}
    for i, j in np.ndindex(3, 3):
        names = f"A{i + 1}{j + 1}", f"A{j + 1}{i + 1}"
        if found := [columns[name] for name in names if name in columns]:
            tensors[:, i, j] = found[0]
        elif i == j or sheared:
            raise InputError(f"lacks {min(names)} of the orientation; add it, even if it is zero")
    return tensors


def _rows(name: str, given: Any) -> Array:
    if name == "orientation":
        return as_matrices(given).reshape(-1, 3, 3)
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (ValueError, TypeError):
        values = np.empty((0, 0))
    if values.ndim > 1:
        raise InputError(f"the {name} must be a number, or one for each point")
    return values


def _element_numbers(given: Any) -> Array:
    numbers = _rows("element", given)
    if len(bad := numbers[~((numbers % 1 == 0) & (numbers >= 1) & (numbers <= _LARGEST_NUMBER))]):
        cure = "; if they count from 0, add 1 to them" * bool(bad[0] == 0)
        raise InputError(f"elements have whole numbers from 1 on, not {bad[0]:.12g}{cure}")
    distinct, counts = np.unique(numbers.astype(int), return_counts=True)
    if (counts > 1).any():
        raise InputError(f"there are several rows for {_listed('element', distinct[counts > 1])}")
    return numbers.astype(int)


def _listed(kind: str, numbers: Array) -> str:
    numbers = np.unique(numbers)
    more = f" and {len(numbers) - _MOST_NAMED:,} more" * (len(numbers) > _MOST_NAMED)
    return f"{kind}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_MOST_NAMED]))}{more}"
