"""Which column of a curve's file holds what, from our names or from a testing machine's."""

import re
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, unknown_name, warning_about
from dmn.base.physics import Array, Physics, mechanics
from dmn.base.tabular.column_choice import ColumnChoice
from dmn.base.tabular.table import Column, Rows, Table, bare_name, read_table

NOTATIONS = [mechanics(dim, finite) for finite in (False, True) for dim in (2, 3)]
EXTRAS = ("time", "temperature")
RATIOS = r"(?i)(e|eps|epsilon|gamma|f)_?[123xyz]{2}"
"""The names of the columns that may be in %."""

_KINDS = {"e": "strain", "f": "strain", "s": "stress", "p": "stress"}
_MEASURES = {
    "true": r"true|wahre?|vraie?|logarithmi|hencky|cauchy",
    "nominal": r"nomin|(?<![a-z])eng(?![a-z])|engineering|techn|piola",
}
_SYNONYMS = {
    "time": r"(test|total|elapsed)[ _]?time|time[ _/]+(in )?(s|sec|seconds?)|(prüf)?zeit|temps",
    "f11": r"stretch([ _]ratio)?|lambda|λ",
    "p11": r"pk1",
}
_WORDS = {
    "e": r"strain|dehnung|d[ée]formation|^(ε|epsilon)(?![^\W\d_xyz])",
    "s": r"stress|spannung|contrainte|^(σ|sigma)(?![^\W\d_xyz])",
}
_WORDS_WITH_A_UNIT = {"e11": r"elongation|allongement", "s11": r"standardkraft|standard force"}
"""These may be a length and a force, so they count only in a ratio's or a stress's unit."""
_STRESS_UNIT = r"(?i)[kmg]?pa|k?n/mm\^?[2²]|[kp]si"
_DERIVED = (
    r"rate|\bat\b(?! *[-+\d.,]+ *(°|[ckf]\b|% *r))|max|peak|break|bruch|yield|modul|plastic|energy"
    r"|shear|schub|target"
)
_COMPONENT = r"(?<![a-z\d.])([123xyz]{2}|[xyz])(?![a-z\d]|[.,]\d|[ _]*([°º℃]|deg|[ckh](?![a-z])))"
"""This matches a component's indices, but not a condition of the test, as in "Stress 23 °C"."""
_TRANSVERSE = "transv|lateral|quer"
_SPECIMEN = r"(specimen|sample|probe|test|éprouvette)[ _]?(id|no\.?|nr\.?|number|name|#)?"
_CURE = "choose them with --column, as in --column 'e11=Strain 1' --column s11=5"


class Measures(NamedTuple):
    """What the titles say of a measured curve: "nominal", "true", or nothing."""

    strain: str = ""
    stress: str = ""


def column_names(physics: Physics) -> list[str]:
    return [name.lower() for name in physics.strain_names + physics.stress_names]


_KNOWN = set(EXTRAS).union(*map(column_names, NOTATIONS))


def read_columns(
    path: PathLike, given: Mapping[str, str | int], rows: Rows
) -> tuple[dict[str, Array], Measures]:
    """The columns by our lower-case names. `given` maps some names to a title or a number."""
    choice = ColumnChoice({name.strip().lower(): title for name, title in given.items()})
    for name in choice.titles:
        if _standard_name(name)[0] not in _KNOWN:
            raise unknown_name("column", name, sorted(_KNOWN))

    def choose(titles: list[str]) -> list[tuple[str, int]]:
        chosen = choice.places(titles)
        free = [(i, title) for i, title in enumerate(titles) if i not in {i for _, i in chosen}]
        meant = {_standard_name(name)[0] for name in choice.titles}
        named = ((bare_name(title), i) for i, title in free)
        chosen += [(name, i) for name, i in named if _standard_name(name)[0] in _KNOWN - meant]
        # Guess from a title's words only if no name or option has given a strain, or a stress.
        for guess in (_name_from_words, _synonym_name, _name_with_a_unit):
            taken = {_kind(_standard_name(name)[0]) for name in (*dict(chosen), *meant)}
            guessed = ((guess(title), i) for i, title in free)
            chosen += [(name, i) for name, i in guessed if name and _kind(name) not in taken]
        times = [(name, i) for name, i in chosen if name == "time" and _synonym_name(titles[i])]
        return [pair for pair in chosen if pair not in times[1:]]

    table = read_table(path, choose, "e11,s11 or F11,P11 or Strain,Stress", rows, RATIOS, _CURE)
    with blaming(path), warning_about(path):
        choice.check(table)
        columns, titles = {}, {"strain": "", "stress": ""}
        for name, column in table.items():
            standard, factor = _standard_name(name)
            is_chosen = name in choice.titles
            factor *= choice.factors[name] if is_chosen else _guessed_factor(standard, column)
            columns[standard] = factor * column.values
            if standard not in EXTRAS:
                titles[_kind(standard)] += f" {column.title}"
        if len(columns) < len(table):
            raise InputError(f"two of the columns {', '.join(table)} mean the same")
        if not all(titles.values()):
            raise InputError(f"needs a strain and a stress column, such as e11 and s11; {_CURE}")
        if "s11" in table and not choice.titles:
            _check_axis(table)
        _warn_of_several_tests(table, columns.get("time"))
    return columns, Measures(*map(_measure, titles.values()))


def _check_axis(table: Table) -> None:
    """A stress that names no axis is taken along axis 1, so that must be strained the most."""
    title = table["s11"].title
    strains = {
        name: np.ptp(column.values)
        for name, column in ((_standard_name(key)[0], column) for key, column in table.items())
        if name in ("e11", "e22", "e33") and not re.search(_TRANSVERSE, column.title.lower())
    }
    main = max(strains, key=strains.__getitem__, default="e11")
    if main != "e11" and not re.search(_COMPONENT, title.lower().removeprefix("s")):
        raise InputError(
            f"'{title}' names no axis, and the largest strain is {main}, not e11; say which stress "
            f"it is, as in --column 's{main[1:]}={title}'"
        )


def _warn_of_several_tests(table: Table, time: Array | None) -> None:
    starts = [] if time is None else np.flatnonzero(np.diff(time) < 0)[:1].tolist()
    for title, cells in table.others.items():
        # A column that differs in most rows counts the samples of one test.
        if re.fullmatch(_SPECIMEN, bare_name(title)) and 3 * len(set(cells)) <= len(cells):
            starts += [row for row, cell in enumerate(cells[1:]) if cell and cell != cells[0]][:1]
    if starts:
        warnings.warn(
            f"another test seems to start after {min(starts) + 1} rows; choose one with --rows",
            stacklevel=2,
        )


def _measure(titles: str) -> str:
    return next((name for name, words in _MEASURES.items() if re.search(words, titles.lower())), "")


def _kind(name: str) -> str:
    return _KINDS.get(name[0], name)


def _synonym_name(title: str) -> str | None:
    text = bare_name(title)
    return next((name for name, words in _SYNONYMS.items() if re.fullmatch(words, text)), None)


def _name_with_a_unit(title: str) -> str | None:
    words = re.split(r"[(\[/%]| in ", title.lower())[0].strip()
    names = (name for name, pattern in _WORDS_WITH_A_UNIT.items() if re.fullmatch(pattern, words))
    return next(names, None)


def _standard_name(name: str) -> tuple[str, float]:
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
    if component := re.search(_COMPONENT, words):
        name = _standard_name(kinds[0] + (2 * component[1])[:2])[0]
        return name if name[0] == "s" or name[1] == name[2] else None
    return kinds[0] + ("22" if re.search(_TRANSVERSE, words) else "11")


def _guessed_factor(name: str, column: Column) -> float:
    """Check a guessed column, and return its sign: machines count compression as positive."""
    if name in (_standard_name(bare_name(column.title))[0], _synonym_name(column.title)):
        return 1.0
    cure = f"give the factor to one, as in --column '{name}={column.title}*0.02'"
    if re.fullmatch(r"(?i)[mcµμu]?m|in|[km]?n|lbf?|kgf", column.unit):
        raise InputError(
            f"'{column.title}' is in {column.unit}, so it is no strain or stress; {cure}"
        )
    stated = column.divisor > 1 or re.search(_STRESS_UNIT, f"{column.title} {column.unit}")
    if _name_with_a_unit(column.title) and not stated:
        raise InputError(f"'{column.title}' has no unit of a strain or a stress; {cure}")
    largest = column.values[np.abs(column.values).argmax()]
    if name[0] == "e" and abs(largest) > 0.5 and column.divisor == 1:
        warnings.warn(
            f"'{column.title}' reaches a strain of {largest:g}; if that is in percent, add (%) to "
            "its title",
            stacklevel=2,
        )
    if re.search("(?i)compress|druck", column.title) and largest > 0:
        warnings.warn(f"took '{column.title}' as negative {name}", stacklevel=2)
        return -1.0
    return 1.0
