"""The constants that names such as 2.E, 2.hardening or 2.prony.*.3 stand for, and their ranges."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from dmn.base.errors import InputError, unknown_name
from dmn.base.schema import Record
from dmn.laws.base import Law, tables_of
from dmn.laws.flow.hardening import HardeningTable
from dmn.laws.registry import constants_of
from dmn.laws.tables import is_table

Keys = tuple[str | int, ...]
"""The way to a number in a law's constants: keys, and indices from 0."""

_HELD = {"temperature", "reference", "absolute_zero", "fracture_energy"}
"""These, and the first column of a table's rows, are freed only by their own names."""
_TABLES_OF_ROWS = {"hardening", "triaxiality", "rate"}


def editable(law: Law) -> dict[str, Any]:
    """The law's constants in dictionaries and lists. An isotropic alpha is one number."""
    table = _as_lists(constants_of(law))
    if isinstance(alpha := table.get("alpha"), list) and alpha == alpha[:1] * 3:
        table["alpha"] = alpha[0]
    return dict(table)


def _as_lists(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _as_lists(entry) for key, entry in value.items()}
    return [*map(_as_lists, value)] if isinstance(value, list | tuple) else value


def numbers_in(value: Any, keys: Keys = ()) -> Iterator[tuple[Keys, float]]:
    if isinstance(value, dict | list):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers_in(entry, (*keys, key))
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield keys, float(value)


def spelt(label: str, keys: Keys) -> str:
    return ".".join([label, *(key if isinstance(key, str) else str(key + 1) for key in keys)])


def named(law: Law, table: dict[str, Any], parts: list[str]) -> list[Keys]:
    """The numbers that a name's parts stand for. A default that is named is added to `table`."""
    places: list[tuple[Keys, Any]] = [((), table)]
    for part in parts:
        places = [
            ((*keys, key), value[key])
            for keys, value in places
            for key in _keys_for(part, value, _record_at(law, keys)[0])
        ]
    found = []
    for keys, value in places:
        whole = isinstance(value, dict | list)
        found += [at for at, x in numbers_in(value, keys) if not whole or (x and not _held(at))]
    if not found:
        raise InputError("it holds no number that is not zero; give it a value in the case")
    return found


def _keys_for(part: str, value: Any, record: Any) -> list[Any]:
    if isinstance(value, list):
        if part != "*" and not (part.isdecimal() and 1 <= int(part) <= len(value)):
            raise InputError(f"'{part}' must be a number from 1 to {len(value)}, or *")
        return [*range(len(value))] if part == "*" else [int(part) - 1]
    if not isinstance(value, dict):
        raise InputError(f"there is one number, which has no part '{part}'")
    fields = dict(record) if isinstance(record, Record) and not is_table(value) else {}
    if fields.get("alpha") == (0, 0, 0):
        fields["alpha"] = 0.0
    defaults = {key: entry for key, entry in fields.items() if isinstance(entry, float)}
    for key in (*value, *defaults):
        if key.lower() == part.lower():
            value.setdefault(key, defaults.get(key))
            return [key]
    raise unknown_name("constant", part, sorted({*value, *defaults} - {"type"}))


def _held(keys: Keys) -> bool:
    words = [key.lower() for key in keys if isinstance(key, str) and key.lower() != "values"]
    in_rows = words[-1] in _TABLES_OF_ROWS and isinstance(keys[-2], int) and keys[-1] == 0
    return words[-1] in _HELD or in_rows


def _record_at(law: Law, keys: Keys) -> tuple[Any, Any]:
    """The law's object at these keys, and the type that is declared for it, or None."""
    value: Any = law
    hint, tables, rest = None, tables_of(law), list(keys)
    while rest:
        key = rest.pop(0)
        if isinstance(value, HardeningTable) and isinstance(key, int):
            value, hint = value.points, type(value).model_fields["points"].annotation
        fields = type(value).model_fields if isinstance(value, Record) else {}
        name = next((name for name in fields if name.lower() == str(key).lower()), None)
        if name:
            value, hint = getattr(value, name), fields[name].rebuild_annotation()
        elif isinstance(key, int) and isinstance(value, tuple):
            value, hint = value[key], _entry_type(hint, key)
        elif str(key).lower() == "shift" and tables:
            value = tables.shift
        elif str(key).lower() == "values" and rest:
            # The law holds a table's value at rest, which has the type of all its values.
            rest.pop(0)
        else:
            return None, None
    return value, hint


def _alternatives(hint: Any) -> Iterator[Any]:
    """The plain types in an annotation, and the constraints that it puts on them."""
    if get_origin(hint) in (Annotated, Union, UnionType):
        for part in get_args(hint):
            yield from _alternatives(part)
    else:
        yield from (hint, *getattr(hint, "metadata", ()))


def _entry_type(hint: Any, index: int) -> Any:
    for entries in (get_args(part) for part in _alternatives(hint) if get_origin(part) is tuple):
        with suppress(IndexError):
            return entries[0 if entries[-1] is Ellipsis else index]
    return None


def declared_range(law: Law, keys: Keys) -> tuple[float, float]:
    """The bounds in the type of a law's field. Checks that involve several fields are not seen."""
    parts = [*_alternatives(_record_at(law, keys)[1])]
    if int in parts:
        raise InputError("it is a whole number, which cannot be fitted")
    lows = (getattr(part, name, None) for part in parts for name in ("gt", "ge"))
    highs = (getattr(part, name, None) for part in parts for name in ("lt", "le"))
    return (
        max((float(low) for low in lows if low is not None), default=-math.inf),
        min((float(high) for high in highs if high is not None), default=math.inf),
    )
