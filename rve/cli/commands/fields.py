from pathlib import Path
from typing import Annotated, Any

import typer

from dmn.cli import CaseFile, Plot
from rve.cli.options import CellFile, Solver, reads_a_cell


@reads_a_cell
def command(
    cell: CellFile,
    modes: Annotated[
        Path, typer.Argument(metavar="MODES", help="What `rve reduce --fields` saved (.npz).")
    ],
    case: CaseFile,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="For ParaView: .vtu or .vti (one step), .pvd (all)."),
    ] = None,
    plot: Plot = None,
    step: Annotated[int | None, typer.Option(min=0, help="Stop here, not at the end.")] = None,
    along: Annotated[
        Path | None, typer.Option(help="A curve (.csv) whose strain replaces the case's load.")
    ] = None,
    solver: Solver = "auto",
    **reading: Any,
) -> None:
    """Recover the strain, stress and internal variables over the cell, without a DNS."""
    import dmn
    import rve
    from dmn.base.console import progress_bar
    from dmn.base.disk.files import check_output
    from dmn.base.errors import InputError, blaming

    if not (output or plot):
        raise InputError("there is nothing to write; give -o fields.vtu, or --plot fields.png")
    for path in filter(None, (output, plot)):
        check_output(path, cell, modes, case, along)
    mesh, problem = rve.load_cell(cell, **reading), dmn.Case.load(case)
    if along:
        curve = dmn.Curve.load(along)
        with blaming(along):
            problem = problem.along(
                curve.strain, finite=curve.notation.finite, tolerance=0.0, **curve.extras
            )
    with progress_bar("Load steps", after=2) as progress:
        rve.recover_fields(
            mesh, modes, problem, output, step=step, plot=plot, solver=solver, progress=progress
        )
