"""Source that is valid in Fortran's fixed form and in its free form alike.

Statements stand in columns 7 to 72. A continued line has `&` in column 73, which fixed form
ignores, and the next has `&` in column 6.
"""

import re
from collections.abc import Iterable, Iterator

FIXED_LINES = "!DIR$ FIXEDFORMLINESIZE:72"
"""Abaqus tells Intel's compiler to read on beyond column 72; this tells it not to."""
_LAST_COLUMN = 72
_LARGEST_INDENT = 20
_WORD = re.compile(r"(?:'[^']*'|[^\s'(])+\(?\s*|\(\s*")


def in_both_forms(lines: Iterable[str]) -> Iterator[str]:
    """Convert free-form source, in which each comment must have a line to itself."""
    pending = ""
    for line in lines:
        if not line.strip() or line.lstrip().startswith("!"):
            yield line.strip()
        elif line.endswith("&"):
            pending += (line.lstrip() if pending else line)[:-1]
        else:
            yield from _statement(pending + line.lstrip() if pending else line)
            pending = ""


def _statement(text: str) -> Iterator[str]:
    indent = " " * min(len(text) - len(text.lstrip()), _LARGEST_INDENT)
    words = _WORD.findall(text)
    label = words.pop(0).strip() if words[0].strip().isdigit() else ""
    line = f"{label:6}{indent}"
    for word in words:
        if len(line + word.rstrip()) > _LAST_COLUMN:
            yield f"{line.rstrip():{_LAST_COLUMN}}&"
            line = "     & " + indent[: max(_LAST_COLUMN - 7 - len(word), 0)]
        line += word
    yield line.rstrip()
