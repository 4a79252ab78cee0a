"""Which of a family's parameters a column or an array holds, by its title."""

import re

from dmn.base.errors import InputError
from dmn.base.tabular.table import bare_name

BY_WEIGHT = "weight_fraction"
_FILLER = "(glass|carbon|[gc]f)?(fib(re|er)s?|filler|particle)?"
_AMOUNT = "(fraction|frac|content|concentration|percent(age)?)"
_BASIS = "((by)?(vol|volume|volumetric|wt|weight|mass))"
_NAMES = {
    "element": r"(ansys|global|pedigree)?(element|elem|elm|el|cell)s?"
    r"(ids?|no|nr|num|number|label|index)?|eid|id|noel|vtkoriginalcellids",
    "fraction": rf"{_FILLER}({_BASIS}?{_AMOUNT}|{_AMOUNT}{_BASIS}|{_BASIS})"
    rf"|{_BASIS}{_FILLER}{_AMOUNT}|[vw]f|fv[fc]|phi|faser(volumen|masse|gewichts)(gehalt|anteil)",
    "aspect": rf"{_FILLER}(aspect(ratio)?|ar|ld)",
    "waviness": "waviness",
    "coating": "coating",
}
_TENSOR = r"(fib(re|er))?(orient(ation)?|ori)?(tensor)?(a2?|t|f?ot)?"
_WEIGHT = r"(?<![a-z])(wt|w_?f|w/w|m/m|gew)(?![a-z])|weight|mass|gewicht"
_VOLUME = r"vol|v/v|frac|(?<![a-z])(v_?f|fv[fc]|phi)(?![a-z])"


def parameter_name(title: str) -> str | None:
    """Our name for a column or an array, such as "fraction" for "Vf" and "A12" for "Txy"."""
    # Brackets hold a unit, or else the indices, as in A(1,2).
    word, whole = (re.sub(r"[\W_]", "", text) for text in (bare_name(title), title.lower()))
    for text in (word, whole):
        component = re.fullmatch(rf"(?=\D){_TENSOR}(?P<ij>[123]{{2}}|[xyz]{{2}})", text)
        if component and component["ij"] != text:
            return "A" + component["ij"].translate(str.maketrans("xyz", "123"))
    # A cell's volume or mass is not that of its fibres.
    if re.fullmatch(_BASIS, word) and "%" not in title:
        return None
    return next((name for name, words in _NAMES.items() if re.fullmatch(words, word)), None)


def is_tensor(title: str) -> bool:
    return bool(re.search(r"(?i)orient|^(a|a2|f?ot)$", title))


def is_by_weight(title: str) -> bool:
    return bool(re.search(_WEIGHT, title.lower()))


def fraction_name(title: str, unit: str = "") -> str:
    """Our name for a fraction, which is by volume or by weight."""
    if is_by_weight(f"{title} {unit}"):
        return BY_WEIGHT
    if not re.search(_VOLUME, f"{title} {unit}".lower()):
        raise InputError(
            f"'{title}' could be by volume or by weight; add (vol%) or (wt%) to its title, or "
            "name it 'volume fraction' or 'weight fraction'"
        )
    return "fraction"


def check_unused(titles: list[str], used: list[str]) -> None:
    """Refuse a column of fibre lengths, which changes the answer but cannot be used."""
    for title in titles:
        if re.search(r"(?i)fib(re|er).*length|faserlänge", title) and "aspect" not in used:
            raise InputError(
                f"'{title}' changes the answer, but cannot be used; give the length over the "
                "diameter as 'aspect', or remove it"
            )
