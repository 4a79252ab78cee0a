"""Typed records for what users write in TOML, with errors in their terms."""

import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from dmn.base.disk.files import PathLike, read_text
from dmn.base.errors import InputError, unknown_name


def unquoted(value: Any) -> Any:
    """Convert a text that spells a number, since programs that write TOML may quote numbers."""
    if not (isinstance(value, str) and re.fullmatch(r"[-+.\deE]+", value := value.strip())):
        return value
    with suppress(ValueError):
        return int(value) if value.isdecimal() else float(value)
    return value


def as_list(given: Any) -> Any:
    """Convert an array to nested lists, since strict fields refuse NumPy's integers."""
    return given.tolist() if hasattr(given, "tolist") else given


Number = Annotated[float, Field(strict=True), BeforeValidator(unquoted)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, Field(gt=0, strict=True), BeforeValidator(unquoted)]

MAX_NESTING = 32
_KEY = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+"""


class Record(BaseModel):
    """An immutable record. Keys match in any case, and bad values raise InputError."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**canonical_keys(values, list(type(self).model_fields)))
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0])) from None


def canonical_keys(values: Any, known: list[str]) -> dict[str, Any]:
    """A table with its keys spelt as in `known`."""
    if not isinstance(values, Mapping):
        raise InputError(f"expected a table of keys and values, not {values!r}")
    spelling = {name.lower(): name for name in known}
    result = {}
    for key, value in values.items():
        name = key if key in known else spelling.get(str(key).strip().lower())
        if name is None:
            raise unknown_name("key", key, known)
        if name in result:
            raise InputError(f"'{name}' is given twice")
        result[name] = value
    return result


def parse_part(given: Any, what: str, kinds: Sequence[type[Record]]) -> Any:
    """Build one of the `kinds` of record from a table that names its `type`."""
    if isinstance(given, tuple(kinds)):
        return given
    named = {kind.model_fields["type"].default: kind for kind in kinds}
    if not isinstance(given, Mapping):
        raise InputError(f'expected a table, such as {{ type = "{next(iter(named))}", ... }}')
    constants = {key.lower(): value for key, value in given.items()}
    kind = str(constants.pop("type", "")).lower()
    if kind not in named:
        raise unknown_name(f"{what} type", kind, named)
    return named[kind](**constants)


def _explain(error: Any) -> str:
    place = ".".join(str(part) for part in error["loc"])
    if error["type"] == "missing":
        return f"'{place}' is missing"
    if error["type"] == "value_error":
        return f"{place}: {error['ctx']['error']}" if place else str(error["ctx"]["error"])
    return f"{place} = {error['input']!r}: {error['msg'].replace('Input should', 'it must')}"


def read_toml(path: PathLike) -> dict[str, Any]:
    """A TOML file, also with a title line, a code fence, decimal commas or semicolons."""
    text = read_text(path)
    too_deep = InputError(f"{path}: is nested more than {MAX_NESTING} deep, which is the limit")
    # The parser's memory grows with the square of a key's length.
    if re.search(rf"(?m)^[ \t\[]*+(?:{_KEY}\.){{{MAX_NESTING}}}", text):
        raise too_deep
    try:
        table = _parsed(text, path)
    except RecursionError:
        raise too_deep from None
    level: list[Any] = [table]
    for _ in range(MAX_NESTING):
        inner = (node.values() if isinstance(node, dict) else node for node in level)
        level = [value for node in inner for value in node if isinstance(value, dict | list)]
    if level:
        raise too_deep
    return table


def _parsed(text: str, path: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        lines = re.sub(r"(?m)^```\w*$", "", text.replace("\xa0", " ")).split("\n")
        first = next(i for i, line in enumerate(lines) if line.strip() or i == len(lines) - 1)
        if not re.search(r"^\s*[#\[]|=", lines[first]):
            warnings.warn(f"{path}: took line {first + 1} for a title", stacklevel=2)
            lines[first] = ""
        try:
            return tomllib.loads("\n".join(map(_with_decimal_points, lines)))
        except ValueError:
            raise InputError(f"{path}: is not valid TOML: {error}") from None


def _with_decimal_points(line: str) -> str:
    """Rewrite `0,3`, and lists whose semicolons show that their commas are decimal."""
    code = line.partition("#")[0].rstrip()
    if re.search("[\"']", code):
        return line
    code = code.removesuffix(";") if "[" not in code else code
    # 210,000 could be either of two numbers, so it stays an error.
    single = re.fullmatch(r"[^=]+=\s*[-+]?(?![1-9]\d{0,2},\d{3}$)\d+,\d+([eE][-+]?\d+)?", code)
    if single or ";" in code:
        return re.sub(r"(?<=\d),(?=\d)", ".", code).replace(";", ",")
    return code
