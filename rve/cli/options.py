"""Arguments that several `rve` commands share."""

from pathlib import Path
from typing import Annotated

import typer

CellFile = Annotated[
    Path, typer.Argument(metavar="CELL", help="A mesh, an image, or a shipped cell's name.")
]
Degree = Annotated[
    int | None, typer.Option(min=1, max=2, help="Displacement degree; 2 for meshes, 1 for images.")
]
Jobs = Annotated[int, typer.Option(min=1, max=4096, help="Launch this many MPI ranks.")]
Shape = Annotated[
    str | None, typer.Option(metavar="[SLICES,]ROWS,COLUMNS", help="Of a .raw image.")
]
Dtype = Annotated[str, typer.Option(help="The pixel type of a .raw image.")]
Coarsen = Annotated[int, typer.Option(min=1, help="Merge blocks of N pixels a side.")]
Threshold = Annotated[float | None, typer.Option(help="Pixels from this value up are phase 1.")]
