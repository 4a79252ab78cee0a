from pathlib import Path
from typing import Annotated, Any

import typer

from dmn.cli import CaseFile, Output, PhaseMeans, Plot
from rve.cli.options import CellFile, Degree, Dilatation, Solver, reads_a_cell


@reads_a_cell
def command(
    cell: CellFile,
    case: CaseFile,
    output: Output,
    degree: Degree = None,
    fields: Annotated[
        Path | None, typer.Option(help="For ParaView: .vtu or .vti (last step), .pvd (all).")
    ] = None,
    solver: Solver = "auto",
    plot: Plot = None,
    phase_means: PhaseMeans = False,
    dilatation: Dilatation = "auto",
    **reading: Any,
) -> None:
    """Compute the stress-strain curve along a case's load path."""
    import dmn
    import rve
    from dmn.base.console import progress_bar
    from dmn.base.disk.files import check_output
    from dmn.cli.results import check_outputs, show_solution

    check_outputs(plot, output, cell, case)
    if fields:
        check_output(fields, cell, case)
    mesh = rve.load_cell(cell, **reading)
    problem = dmn.Case.load(case)

    def solve() -> dmn.Curve:
        with progress_bar("Load steps") as progress:
            return rve.simulate(
                mesh,
                problem,
                degree,
                solver=solver,
                dilatation=dilatation,
                fields=fields,
                progress=progress,
                phase_means=phase_means,
            )

    show_solution(solve, output, plot)
