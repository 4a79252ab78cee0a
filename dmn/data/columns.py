"""Which column of a curve's file holds what, from our names or from a testing machine's."""

import re
import warnings
from collections.abc import Mapping

import numpy as np

from dmn.base.errors import InputError, blaming, unknown_name, warning_about
from dmn.base.files import PathLike
from dmn.base.notation import Array, Notation, notation
from dmn.base.table import Column, Rows, bare_name, read_table

NOTATIONS = [notation(dim, finite) for finite in (False, True) for dim in (2, 3)]
EXTRAS = ("time", "temperature")

_WORDS = {"e": r"strain|dehnung|d[ée]formation", "s": r"stress|spannung|contrainte"}
_DERIVED = r"rate|\bat\b|max|peak|break|bruch|yield|modul|plastic|energy|shear|schub|target"
_CURE = "choose them with --column, as in --column 'e11=Strain 1' --column s11=5"


def column_names(space: Notation) -> list[str]:
    return [name.lower() for name in space.strain_names + space.stress_names]


_KNOWN = set(EXTRAS).union(*map(column_names, NOTATIONS))


def read_columns(path: PathLike, given: Mapping[str, str | int], rows: Rows) -> dict[str, Array]:
    """By our lower-case names. `given` has, for some of them, a title or a column's number."""
    wishes = {name.strip().lower(): _wish(own) for name, own in given.items()}
    for name in wishes:
        if _own_name(name)[0] not in _KNOWN:
            raise unknown_name("column", name, sorted(_KNOWN))

    def choose(titles: list[str]) -> list[tuple[str, int]]:
        chosen = [(name, i) for name, (title, _) in wishes.items() for i in _matches(title, titles)]
        free = [(i, own) for i, own in enumerate(titles) if i not in {i for _, i in chosen}]
        meant = {_own_name(name)[0] for name in wishes}
        named = ((bare_name(own), i) for i, own in free)
        chosen += [(name, i) for name, i in named if _own_name(name)[0] in _KNOWN - meant]
        # Words are guessed at only where neither names nor options give a strain, or a stress.
        kinds = {_own_name(name)[0][0] for name, _ in chosen} | {name[0] for name in meant}
        guessed = ((_name_from_words(own), i) for i, own in free)
        taken = kinds | {"e" for own in kinds if own == "f"} | {"s" for own in kinds if own == "p"}
        return chosen + [(name, i) for name, i in guessed if name and name[0] not in taken]

    try:
        table = read_table(path, choose, "e11,s11 or F11,P11 or Strain,Stress", rows)
    except InputError as error:
        if re.search("has no header|twice", str(error)):
            raise InputError(f"{error}. Where titles do not tell, {_CURE}") from None
        raise
    with blaming(path), warning_about(path):
        for name in wishes.keys() - table.keys():
            raise InputError(f"has no column '{wishes[name][0]}' to take for {name}")
        columns = {}
        for name, column in table.items():
            own, factor = _own_name(name)
            factor *= wishes[name][1] if name in wishes else _guessed_factor(own, column)
            columns[own] = factor * column.values
        if len(columns) < len(table):
            raise InputError(f"two of the columns {', '.join(table)} mean the same")
        if not all(any(name[0] in kinds for name in columns) for kinds in ("ef", "sp")):
            raise InputError(f"needs a strain and a stress column, such as e11 and s11; {_CURE}")
    return columns


def _wish(text: str | int) -> tuple[str, float]:
    """A title or a number, and the factor after it, as in `Force*20`."""
    title, star, factor = str(text).rpartition("*")
    try:
        if star and np.isfinite(float(factor)):
            return title.strip(), float(factor)
    except ValueError:
        pass
    return str(text).strip(), 1.0


def _matches(wish: str, titles: list[str]) -> list[int]:
    """The column of that number, those of that title, or else those whose titles hold it."""
    if re.fullmatch("[0-9]{1,6}", wish):
        return [int(wish) - 1] * (0 < int(wish) <= len(titles))
    wish = wish.lower()
    exact = [i for i, own in enumerate(titles) if wish in (own.lower(), bare_name(own))]
    return exact or [i for i, own in enumerate(titles) if wish in own.lower()]


def _own_name(name: str) -> tuple[str, float]:
    """Our name for a column such as sigma_xx, and the factor to it: γ is twice the shear strain."""
    match = re.fullmatch(r"(e|eps|epsilon|gamma|s|sig|sigma)_?([123xyz]{2})", name)
    if not match:
        return name, 1.0
    indices = "".join(sorted(match[2].translate(str.maketrans("xyz", "123"))))
    shear = match[1] == "gamma" and indices[0] != indices[1]
    return ("s" if match[1][0] == "s" else "e") + indices, 0.5 if shear else 1.0


def _name_from_words(title: str) -> str | None:
    """A test's axis is our axis 1. A shear strain is not guessed at, as it may be γ or γ/2."""
    words = re.split(r"[(\[]", title.lower())[0]
    kinds = [kind for kind, pattern in _WORDS.items() if re.search(pattern, words)]
    if len(kinds) != 1 or re.search(_DERIVED, words.replace("_", " ")):
        return None
    if component := re.search(r"(?<![a-z\d])([123xyz]{2}|[xyz])(?![a-z\d])", words):
        name = _own_name(kinds[0] + (2 * component[1])[:2])[0]
        return name if name[0] == "s" or name[1] == name[2] else None
    return kinds[0] + ("22" if re.search("transv|lateral|quer", words) else "11")


def _guessed_factor(name: str, column: Column) -> float:
    """Check a column that only its words named. Machines count compression as positive."""
    if _own_name(bare_name(column.title))[0] == name:
        return 1.0
    if re.fullmatch(r"(?i)[mcµμu]?m|in|[km]?n|lbf?|kgf", column.unit):
        raise InputError(
            f"'{column.title}' is in {column.unit}, so it is no strain or stress; give the factor "
            f"to one, as in --column '{name}={column.title}*0.02'"
        )
    largest = column.values[np.abs(column.values).argmax()]
    if name[0] == "e" and abs(largest) > 0.5:
        warnings.warn(
            f"'{column.title}' reaches a strain of {largest:g}; if that is in percent, add (%) to "
            "its title",
            stacklevel=2,
        )
    if re.search("(?i)compress|druck", column.title) and largest > 0:
        warnings.warn(f"took '{column.title}' as negative {name}", stacklevel=2)
        return -1.0
    return 1.0
