from typing import Annotated

import typer

from dmn.base.disk.starters import STUDY_FILES, examples_in
from dmn.cli import Output

_NAMES = ", ".join(examples_in(STUDY_FILES))


def command(name: Annotated[str, typer.Argument(help=f"{_NAMES}.")], output: Output) -> None:
    """Write a commented study to start from, with the files that it needs."""
    import rve
    from dmn.base.console import note

    note(f"Wrote {', '.join(map(str, rve.new_study(name, output)))}")
