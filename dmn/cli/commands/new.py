from typing import Annotated

import typer

from dmn.base.disk.starters import CASE_FILES, examples_in
from dmn.cli import Output

_NAMES = ", ".join(examples_in(CASE_FILES))


def command(name: Annotated[str, typer.Argument(help=f"{_NAMES}.")], output: Output) -> None:
    """Write a commented case to start from."""
    import dmn
    from dmn.base.console import note

    note(f"Wrote {', '.join(map(str, dmn.new_case(name, output)))}")
