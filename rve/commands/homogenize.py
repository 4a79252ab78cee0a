from dmn.cli import AsJson, CaseFile
from rve.options import CellFile, Degree


def command(cell: CellFile, case: CaseFile, degree: Degree = None, as_json: AsJson = False) -> None:
    """Compute a cell's effective stiffness, from each law's initial tangent."""
    import dmn
    import rve
    from dmn.console import print_homogenized

    print_homogenized(rve.homogenize(rve.load_cell(cell), dmn.Case.load(case), degree), as_json)
