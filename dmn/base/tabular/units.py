"""A column's unit. Only those of a ratio, such as %, change its values."""

import re
import unicodedata

from dmn.base.errors import InputError

_RATIOS = {
    r"%|per.?cent|prozent|(?<![a-z])pct": 100,
    r"‰|(?<![a-z])(per.?mille|mm/m|[uμ]m/mm|mε|m(illi.?)?strain)(?![a-z])": 1000,
    r"(?<![a-z])([uμ](m/m|e|ε|strain|in/in)|micro.?strain|ppm)(?![a-z])": 1e6,
}
_POWER_OF_TEN = re.compile(r"(?<![\d.])(?:10\^?(?=[-+])|10\^|10\*\*|1(?:\.0)?e)\(?([-+]?\d{1,2})")
_FACTOR = re.compile(r"(?<![a-z])[x×*/] ?(1e\d|10\^\d|100+(?![\d.,]|\s*[a-z%]))")
_PLAIN_RATIO = re.compile(r"-+|1|(\w+)/\1")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_NO_UNIT = re.compile(r"n/?a$|nan$|[-+]?inf(inity)?$|null$|none$|err|#|\W*\d")


def holds_units(cells: list[str]) -> bool:
    """Whether a row has a unit in each cell. A "1" counts as a unit only beside a named unit."""
    texts = [_normalized(cell).strip("()[] ") for cell in cells]
    named = [text for text in texts if not re.fullmatch("|-+|1", text)]
    if not named:
        return any(texts) and "1" not in map(str.strip, cells)
    return all(
        len(text) <= 24 and (re.match(r"1/\D|\W*10(\^|-\d)", text) or not _NO_UNIT.match(text))
        for text in named
    )


def stated_unit(title: str, below: str) -> str:
    """A column's unit, from its cell in the row of units or else from its title's last brackets."""
    return below.strip("()[] ") or "".join(_BRACKETED.findall(title)[-1:]).strip()


def divisor(title: str, below: str, is_ratio: bool) -> float:
    """What a column's values are divided by. `below` is its cell in the row of units."""
    unit = _normalized(stated_unit(title, below))
    if not is_ratio:
        if any(re.fullmatch(pattern, unit) for pattern in _RATIOS):
            raise InputError(f"'{title}' is in {unit}, but this column cannot be a ratio")
        return 1
    heading, below = _normalized(title), _normalized(below)
    found = {*_divisors(heading), *_divisors(below)}
    if len(found) > 1 or (found and _PLAIN_RATIO.fullmatch(unit) and unit != "1"):
        raise InputError(f"the column '{title}' names two units; keep the right one")
    powers = set(map(int, _POWER_OF_TEN.findall(" ".join([*_BRACKETED.findall(heading), below]))))
    factor = _FACTOR.search(f"{heading} {below}")
    if factor or len(powers) > 1 or any(power > 0 for power in powers):
        raise InputError(
            f"the power of ten of '{title}' could multiply or divide; write the unit as in (1e-3)"
        )
    return max(found, default=1) * 10.0 ** -min(powers, default=0)


def _divisors(text: str) -> list[float]:
    """The divisors of the units in a text. "50% RH" has no unit, but "Strain 1 %" has one."""
    found = []
    for pattern, scale in _RATIOS.items():
        for match in re.finditer(pattern, text):
            before, after = text[: match.start()].rstrip(" _"), text[match.end() :]
            gauge_number = re.search(r"(?<![\d.,])\d$", before) and not after.strip()
            if not before[-1:].isdecimal() or gauge_number or _POWER_OF_TEN.search(before):
                found.append(scale)
    return found


def _normalized(text: str) -> str:
    """The text in lower case, with one spelling of μ, of a minus and of an exponent."""
    raised = re.sub("(?<=10)(?=[⁰¹²³⁴-⁹⁻])", "^", text)
    return unicodedata.normalize("NFKC", raised).replace("−", "-").lower().strip()
