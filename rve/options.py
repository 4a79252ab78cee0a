"""Arguments that several `rve` commands share."""

from pathlib import Path
from typing import Annotated

import typer

CellFile = Annotated[
    Path, typer.Argument(metavar="CELL", help="A mesh file, or a shipped cell's name.")
]
Degree = Annotated[
    int | None, typer.Option(min=1, max=2, help="Displacement degree; 2 by default for meshes.")
]
Jobs = Annotated[int, typer.Option(min=1, max=4096, help="Launch this many MPI ranks.")]
