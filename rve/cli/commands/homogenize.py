from typing import Any

from dmn.cli import AsJson, CaseFile
from rve.cli.options import CellFile, Degree, reads_a_cell


@reads_a_cell
def command(
    cell: CellFile,
    case: CaseFile,
    degree: Degree = None,
    as_json: AsJson = False,
    **reading: Any,
) -> None:
    """Compute a cell's effective stiffness, from each law's initial tangent."""
    import dmn
    import rve
    from dmn.base.console import print_homogenized

    mesh = rve.load_cell(cell, **reading)
    print_homogenized(rve.homogenize(mesh, dmn.Case.load(case), degree), as_json)
