from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import Densities, Output
from dmn.cli.measured import Columns, selection


def command(
    mesh: Annotated[
        Path,
        typer.Argument(help="A part's mesh (VTK or XDMF), Moldflow's XML, or another's table."),
    ],
    output: Output,
    order: Annotated[
        str | None, typer.Option(help="Of a tensor's six components, as in 11,22,33,12,23,13.")
    ] = None,
    numbers: Annotated[str | None, typer.Option(help="The array of the elements' numbers.")] = None,
    column: Columns = None,
    densities: Densities = None,
) -> None:
    """Write a part's fractions and orientation tensors as a table, for `dmn export --table`."""
    import dmn
    import rve
    from dmn.base.console import note
    from dmn.base.disk.files import check_output
    from rve.cells.readers.parts import MESH_FORMATS

    check_output(output, mesh)
    pair, is_mesh = densities.split(",") if densities else None, mesh.suffix.lower() in MESH_FORMATS
    if column if is_mesh else order or numbers:
        raise dmn.InputError("--order and --numbers are for meshes, and --column is for tables")
    if is_mesh:
        table = rve.read_microstructure(mesh, order=order, numbers=numbers, densities=pair)
    else:
        columns = selection(column, None)["columns"]
        table = dmn.Microstructure.load(mesh, columns=columns, densities=pair)
    table.save(output)
    count = f"{len(table):,} element{'s' * (len(table) > 1)}"
    note(f"{output}: the {' and '.join(table.values)} of {count}")
