"""An Abaqus deck as a list of keywords, with included files in their places."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dmn.base.errors import InputError
from rve.cells.readers.decks import DeckFiles, Line, keyword_blocks, real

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
"""The options of the keywords that shape the cell. Any other option of theirs is refused."""


class Keyword(NamedTuple):
    line: Line
    name: str
    """In lower case and without spaces, as are the keys of `options`."""
    options: dict[str, str]
    rows: list[Line]

    def fault(self, cause: object) -> InputError:
        return self.line.fault(f"{self.line.text.split(',')[0].strip().upper()}: {cause}")

    def choice(self, option: str, default: str = "") -> str:
        return _compact(self.options.get(option, default))

    def key(self, option: str) -> str:
        """The name that a required option gives, in lower case, as names match in any case."""
        if not self.options.get(option):
            raise self.fault(f"{option.upper()}= is missing")
        return self.options[option].lower()


def read_keywords(path: Path) -> list[Keyword]:
    blocks = keyword_blocks(DeckFiles(path, _expanded).lines())
    return [_keyword(line)._replace(rows=rows) for line, rows in blocks]


def fields(text: str) -> list[str]:
    """Split a line at its commas. Blank fields are kept, except after a last comma."""
    parts = re.findall(r'((?:"[^"]*"|[^,])*),', text + ",") if '"' in text else text.split(",")
    parts = [part.strip() for part in parts]
    return parts if parts[-1] else parts[:-1]


def reals(line: Line, count: int, start: int = 0) -> list[float]:
    """`count` numbers from the field `start` on. A blank or missing field is zero."""
    values = [real(word, line) for word in fields(line.text)[start : start + count]]
    return values + [0.0] * (count - len(values))


def _compact(text: str) -> str:
    return "".join(text.lower().split())


def _expanded(files: DeckFiles, lines: Iterator[Line]) -> Iterator[Line]:
    for line in _joined(lines):
        keyword = _keyword(line) if line.text.startswith("*") else None
        if keyword is None or keyword.name != "include":
            yield line
        if keyword and keyword.name in _OPTIONS and "input" in keyword.options:
            yield from files.included(keyword.options["input"], line)


def _joined(lines: Iterator[Line]) -> Iterator[Line]:
    """Drop comments, and join a keyword line that ends in a comma to the options that follow."""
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
    name, *settings = fields(line.text)
    # A keyword or an option may be cut short, as long as it stays unique.
    short = _compact(name[1:])
    names = [full for full in _OPTIONS if len(short) > 3 and full.startswith(short)] or [short]
    keyword = Keyword(line, names[0], {}, [])
    known = _OPTIONS.get(keyword.name, "").split()
    for key, _, value in (setting.partition("=") for setting in settings if setting):
        full = [option for option in known if option.startswith(_compact(key))] or [_compact(key)]
        if known and (len(full) > 1 or full[0] not in known):
            raise keyword.fault(f"the option {key.strip().upper()} is not supported")
        keyword.options[full[0]] = value.strip().replace('"', "")
    return keyword
