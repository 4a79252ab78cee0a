from dmn.cli import AsJson, Plot
from rve.cli.options import CellFile, Coarsen, Dtype, Shape, Threshold


def command(
    cell_file: CellFile,
    as_json: AsJson = False,
    plot: Plot = None,
    shape: Shape = None,
    dtype: Dtype = "uint8",
    coarsen: Coarsen = 1,
    threshold: Threshold = None,
) -> None:
    """Check a cell, and show what was understood."""
    import rve
    from dmn.base.console import print_json, print_table

    cell = rve.load_cell(cell_file, shape=shape, dtype=dtype, coarsen=coarsen, threshold=threshold)
    if plot:
        from dmn.base.files import check_output
        from dmn.plotting.style import save_figure
        from rve.cells.plot import cell_figure

        check_output(plot, cell_file)
        save_figure(cell_figure(cell), plot)
    facts = {
        "dim": cell.dim,
        "element_type": cell.element_type,
        "elements": len(cell.elements),
        "nodes": len(cell.points),
        "lower": cell.lower,
        "upper": cell.upper,
        "phases": list(cell.labels),
        "aliases": cell.aliases,
        "fractions": cell.fractions,
        "fingerprint": cell.fingerprint(),
    }
    if as_json:
        print_json(facts)
    else:
        print_table(facts.items())
