from typing import Any

from dmn.cli import AsJson, CaseFile, Plot, Voigt
from rve.cli.options import CellFile, Degree, Dilatation, Solver, reads_a_cell

_QUIET_SECONDS = 3.0


@reads_a_cell
def command(
    cell: CellFile,
    case: CaseFile,
    degree: Degree = None,
    as_json: AsJson = False,
    solver: Solver = "auto",
    voigt: Voigt = False,
    plot: Plot = None,
    dilatation: Dilatation = "auto",
    **reading: Any,
) -> None:
    """Compute a cell's engineering constants, stiffness, conductivity and density."""
    import dmn
    import rve
    from dmn.base.console import progress_bar
    from dmn.cli.results import check_outputs, show_homogenized

    check_outputs(plot, None, cell, case)
    mesh, laws = rve.load_cell(cell, **reading), dmn.Case.load(case)
    with progress_bar("Solving", after=_QUIET_SECONDS) as progress:
        result = rve.homogenize(
            mesh, laws, degree, solver=solver, dilatation=dilatation, progress=progress
        )
    show_homogenized(result, as_json, voigt, plot)
