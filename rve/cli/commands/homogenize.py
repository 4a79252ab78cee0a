from typing import Any

from dmn.cli import AsJson, CaseFile
from rve.cli.options import CellFile, Degree, Solver, reads_a_cell

_QUIET_SECONDS = 3.0


@reads_a_cell
def command(
    cell: CellFile,
    case: CaseFile,
    degree: Degree = None,
    as_json: AsJson = False,
    solver: Solver = "auto",
    **reading: Any,
) -> None:
    """Compute a cell's effective stiffness, from each law's initial tangent."""
    import dmn
    import rve
    from dmn.base.console import print_homogenized, progress_bar

    mesh, laws = rve.load_cell(cell, **reading), dmn.Case.load(case)
    with progress_bar("Solving", after=_QUIET_SECONDS) as progress:
        result = rve.homogenize(mesh, laws, degree, solver=solver, progress=progress)
    print_homogenized(result, as_json)
