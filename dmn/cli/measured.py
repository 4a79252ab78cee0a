"""The options that pick a curve out of a testing machine's export."""

import re
from typing import Annotated, Any

import typer

from dmn.base.errors import InputError

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME=TITLE[*FACTOR]",
        help="The file's column for a name such as e11 or A11, by its title or its number.",
    ),
]
Rows = Annotated[
    str | None,
    typer.Option(metavar="FIRST:LAST", help="The measured file's rows to read, counted from 1."),
]


def selection(columns: list[str] | None, rows: str | None) -> dict[str, Any]:
    """Parse --column and --rows into the keywords of `Curve.load`."""
    if not all("=" in entry for entry in columns or []):
        raise InputError("write each column as in --column 'e11=Strain 1'")
    if not (ends := re.fullmatch(r"([0-9]{0,12}):([0-9]{0,12})", rows or ":")):
        raise InputError(f"write the rows as in --rows 1:600, not {rows}")
    return {
        "columns": dict(entry.split("=", 1) for entry in columns or []),
        "rows": tuple(int(end) if end else None for end in ends.groups()),
    }
