"""A family's parameters throughout a part."""

import re
import warnings
from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, Self

import numpy as np

from dmn.base.errors import InputError, blaming, warning_about
from dmn.base.files import PathLike
from dmn.base.notation import Array
from dmn.base.table import bare_name, read_table, write_table
from dmn.data.orientation import COMPONENTS, ENTRIES, as_matrices, repaired

_NAMES = {
    "element": r"(element|elem|el|cell)(id|no|nr|number|label)?|eid|id|noel",
    "fraction": r"(fib(re|er)|filler)?(vol|volume)?fraction|vf|phi",
    **{own: own for own in ("aspect", "waviness", "coating")},
}
_NOTICEABLE, _MOST_NAMED, _LARGEST_NUMBER = 2e-3, 10, 2**31 - 1


class Microstructure:
    """The `fraction`, the `orientation` tensor and any other parameter, once or for each point.

    Tensors are 3 × 3, or A11, A22, A33, A23, A13, A12, in the structure's axes. Those that are
    slightly off are repaired. With `elements`, the rows belong to the elements of those numbers.
    """

    def __init__(self, elements: Any = None, **values: Any) -> None:
        arrays = {name: _rows(name, own) for name, own in values.items() if own is not None}
        self.elements = None if elements is None else _element_numbers(elements)
        lengths = {len(own) for own in arrays.values()} - {1}
        lengths |= set() if self.elements is None else {len(self.elements)}
        if len(lengths) > 1:
            counts = " and ".join(map(str, sorted(lengths)))
            raise InputError(f"give each parameter once, or for every point; there are {counts}")
        self._count = max(lengths, default=1)
        self.values = {
            name: np.broadcast_to(self._checked(name, own), (self._count, *own.shape[1:]))
            for name, own in arrays.items()
        }

    def __len__(self) -> int:
        return self._count

    @property
    def numbers(self) -> Array:
        """The `elements`, or else the rows counted from one."""
        return 1 + np.arange(len(self)) if self.elements is None else self.elements

    @classmethod
    def load(cls, path: PathLike, **values: Any) -> Self:
        """Read a table with a row for each element. `values` stand for columns that it lacks."""
        table = read_table(path, _choose, "element,fraction,A11,A22,A33,A23,A13,A12")
        with blaming(path), warning_about(path):
            if "element" not in table:
                raise InputError("needs a column 'element', with their numbers")
            return cls.from_columns({name: own.values for name, own in table.items()}, **values)

    @classmethod
    def from_columns(cls, columns: Mapping[str, Array], **values: Any) -> Self:
        """By the names that `parameter_name` gives."""
        own = {name: column for name, column in columns.items() if not name.startswith("A")}
        if len(own) < len(columns):
            own["orientation"] = _tensors(columns)
        given = {name: value for name, value in values.items() if value is not None}
        for name in sorted(own.keys() & given.keys()):
            raise InputError(f"holds the {name} itself, so do not give another")
        return cls(own.pop("element"), **own, **given)

    def save(self, path: PathLike) -> None:
        columns = {"element": self.numbers}
        columns |= {name: own for name, own in self.values.items() if name != "orientation"}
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
        """Those rows, which may repeat."""
        taken = copy(self)
        taken.values = {name: own[rows] for name, own in self.values.items()}
        taken.elements = None if self.elements is None else self.elements[rows]
        taken._count = len(rows)
        return taken

    def refuse(self, bad: Array, cause: Callable[[int], str]) -> None:
        """If any row is bad, raise an InputError with their names and the first one's cause."""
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
        if count := np.count_nonzero(changes > _NOTICEABLE):
            warnings.warn(
                f"repaired {count} of {len(values)} orientation tensors, by up to "
                f"{changes.max():.2g}, to a trace of 1 and no negative eigenvalue",
                stacklevel=3,
            )
        return tensors


def parameter_name(title: str) -> str | None:
    """Ours for a column or an array, such as "fraction" for "Vf" and "A12" for "Txy"."""
    word = re.sub(r"[\W_]", "", bare_name(title)).lower()
    if component := re.fullmatch(r"(?:a|t|fot|orientation)([123]{2}|[xyz]{2})", word):
        return "A" + component[1].translate(str.maketrans("xyz", "123"))
    return next((name for name, words in _NAMES.items() if re.fullmatch(words, word)), None)


def _choose(titles: list[str]) -> list[tuple[str, int]]:
    return [(name, i) for i, name in enumerate(map(parameter_name, titles)) if name]


def _tensors(columns: Mapping[str, Array]) -> Array:
    """Without any shear column they are diagonal. One that lacks only some may be misspelt."""
    tensors = np.zeros((len(columns["element"]), 3, 3))
    sheared = any(name[0] == "A" and name[1] != name[2] for name in columns)
    for i, j in np.ndindex(3, 3):
        names = f"A{i + 1}{j + 1}", f"A{j + 1}{i + 1}"
        if found := [columns[own] for own in names if own in columns]:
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
    if len(odd := numbers[~((numbers % 1 == 0) & (numbers >= 1) & (numbers <= _LARGEST_NUMBER))]):
        raise InputError(f"elements have whole numbers from 1 on, not {odd[0]:.12g}")
    distinct, counts = np.unique(numbers.astype(int), return_counts=True)
    if (counts > 1).any():
        raise InputError(f"there are several rows for {_listed('element', distinct[counts > 1])}")
    return numbers.astype(int)


def _listed(kind: str, numbers: Array) -> str:
    numbers = np.unique(numbers)
    more = f" and {len(numbers) - _MOST_NAMED:,} more" * (len(numbers) > _MOST_NAMED)
    return f"{kind}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:_MOST_NAMED]))}{more}"
