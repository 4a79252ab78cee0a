from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import Output


def command(
    mesh: Annotated[Path, typer.Argument(help="A part's mesh (.vtu, .vtk or .xdmf).")],
    output: Output,
    order: Annotated[
        str | None, typer.Option(help="Of a tensor's six components, as in 11,22,33,12,23,13.")
    ] = None,
    numbers: Annotated[
        str | None, typer.Option(help="The array of the elements' numbers; else they count from 1.")
    ] = None,
) -> None:
    """Write a mesh's fractions and orientation tensors as a table, for `dmn export --table`."""
    import rve
    from dmn.base.console import note
    from dmn.base.files import check_output

    check_output(output, mesh)
    table = rve.read_microstructure(mesh, order=order, numbers=numbers)
    table.save(output)
    note(f"{output}: the {' and '.join(table.values)} of {len(table):,} elements")
