"""Arguments that several `rve` commands share."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

CellFile = Annotated[
    Path,
    typer.Argument(
        metavar="CELL", help="A mesh, an image, a folder of slices, or a shipped cell's name."
    ),
]
Degree = Annotated[
    int | None,
    typer.Option(min=0, max=2, help="2 for meshes, 1 for images; 0 gives a voxel one strain."),
]
Solver = Annotated[
    str, typer.Option(help="fft, for images; fem, by dolfinx; or auto, the first that applies.")
]
Dilatation = Annotated[
    str,
    typer.Option(
        help="mean: elements that do not lock; full: the mesh elements of earlier releases; "
        "auto: mean where a phase flows or is nearly incompressible."
    ),
]
Jobs = Annotated[int, typer.Option(min=1, max=4096, help="Launch this many MPI ranks.")]

_SIDES = "[SLICES,]ROWS,COLUMNS"
_READING: dict[str, tuple[Any, Any, str | None, str]] = {
    "shape": (str | None, None, _SIDES, "Of a .raw image."),
    "dtype": (str, "uint8", None, "The pixel type of a .raw image."),
    "coarsen": (int, 1, "N", "Merge blocks of N pixels a side."),
    "threshold": (float | None, None, None, "Pixels from this value up are phase 1."),
    "crop": (str | None, None, _SIDES, "Read only these ranges of pixels, as in 0:50,20:70."),
    "spacing": (str | None, None, "[Z,]Y,X", "A pixel's size, in the order of --shape."),
    "channel": (int | None, None, "N", "Read only this channel of an image, from 0."),
    "ignore_axes": (bool, False, None, "Drop the material axes of the cell's file."),
    "mirror": (bool, False, None, "Add the cell's mirror images, which makes it periodic."),
}
"""The type, default, placeholder and help text of each of `load_cell`'s keywords."""


def reads_a_cell(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each keyword of `load_cell`, which it takes as `**reading`."""
    named = [p for p in signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
    for name, (kind, default, metavar, text) in _READING.items():
        option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
        hint = command.__annotations__[name] = Annotated[kind, option]
        named.append(Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=hint))
    vars(command)["__signature__"] = Signature(named)
    return command
