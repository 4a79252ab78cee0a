"""An Abaqus deck as a list of keywords, with included files in their places."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dmn.base.errors import InputError
from rve.cells.readers.decks import DeckFiles, Line, real

_OPTIONS = {
    "node": "nset system input",
    "element": "type elset input",
    "elset": "elset generate instance internal unsorted input",
    "solidsection": "elset material orientation controls refnode order stackdirection",
    "orientation": "name system definition",
    "distribution": "name location table input",
    "instance": "name part",
    "include": "input",
}
"""Of the keywords that shape the cell. Any other option of theirs is refused."""


class Keyword(NamedTuple):
    line: Line
    name: str
    """In lower case and without spaces, as are the keys of `options`."""
    options: dict[str, str]
    rows: list[Line]

    def fault(self, cause: object) -> InputError:
        return self.line.fault(f"{self.line.text.split(',')[0].strip().upper()}: {cause}")

    def choice(self, option: str, default: str = "") -> str:
        return squeezed(self.options.get(option, default))

    def key(self, option: str) -> str:
        """A name that it must give. Names match in any case."""
        if not self.options.get(option):
            raise self.fault(f"{option.upper()}= is missing")
        return self.options[option].lower()


def read_keywords(path: Path) -> list[Keyword]:
    files, keywords = DeckFiles(path, _expanded), list[Keyword]()
    for line in files.lines():
        if line.text.startswith("*"):
            keywords.append(_keyword(line))
        elif keywords:
            keywords[-1].rows.append(line)
    return keywords


def cells(text: str) -> list[str]:
    """Blank ones are kept, except after a last comma."""
    parts = re.findall(r'((?:"[^"]*"|[^,])*),', text + ",") if '"' in text else text.split(",")
    parts = [own.strip() for own in parts]
    return parts if parts[-1] else parts[:-1]


def reals(line: Line, count: int, start: int = 0) -> list[float]:
    """What is blank or missing is zero."""
    return [*(real(own, line) for own in cells(line.text)[start : start + count]), *[0.0] * count][
        :count
    ]


def squeezed(text: str) -> str:
    return "".join(text.lower().split())


def _expanded(files: DeckFiles, lines: Iterator[Line]) -> Iterator[Line]:
    for line in _joined(lines):
        keyword = _keyword(line) if line.text.startswith("*") else None
        if keyword is None or keyword.name != "include":
            yield line
        if keyword and keyword.name in _OPTIONS and "input" in keyword.options:
            yield from files.included(keyword.options["input"], line)


def _joined(lines: Iterator[Line]) -> Iterator[Line]:
    """Without comments. A keyword line that ends in a comma goes on, if an option follows."""
    waiting = None
    for line in lines:
        if not (text := line.text.strip()) or text.startswith("**"):
            continue
        if waiting and re.match(r"(?i)[^*]*=|(generate|internal|unsorted)\b", text):
            line, text = waiting, waiting.text + text
        elif waiting:
            yield waiting
        line, waiting = Line(line.file, line.number, text), None
        if text.startswith("*") and text.endswith(","):
            waiting = line
        else:
            yield line
    if waiting:
        yield waiting


def _keyword(line: Line) -> Keyword:
    name, *settings = cells(line.text)
    # A keyword or an option may be cut short, as long as it stays unique.
    short = squeezed(name[1:])
    names = [own for own in _OPTIONS if len(short) > 3 and own.startswith(short)] or [short]
    keyword = Keyword(line, names[0], {}, [])
    known = _OPTIONS.get(keyword.name, "").split()
    for key, _, value in (own.partition("=") for own in settings if own):
        full = [own for own in known if own.startswith(squeezed(key))] or [squeezed(key)]
        if known and (len(full) > 1 or full[0] not in known):
            raise keyword.fault(f"the option {key.strip().upper()} is not supported")
        keyword.options[full[0]] = value.strip().replace('"', "")
    return keyword
