from dmn.cli import AsJson, CaseFile
from rve.cli.options import CellFile, Coarsen, Degree, Dtype, Shape, Threshold


def command(
    cell: CellFile,
    case: CaseFile,
    degree: Degree = None,
    as_json: AsJson = False,
    shape: Shape = None,
    dtype: Dtype = "uint8",
    coarsen: Coarsen = 1,
    threshold: Threshold = None,
) -> None:
    """Compute a cell's effective stiffness, from each law's initial tangent."""
    import dmn
    import rve
    from dmn.base.console import print_homogenized

    mesh = rve.load_cell(cell, shape=shape, dtype=dtype, coarsen=coarsen, threshold=threshold)
    print_homogenized(rve.homogenize(mesh, dmn.Case.load(case), degree), as_json)
