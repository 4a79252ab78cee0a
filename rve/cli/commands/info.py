from collections.abc import Iterator
from typing import Any

from dmn.cli import AsJson, Plot
from rve.cli.options import CellFile, reads_a_cell


@reads_a_cell
def command(
    cell_file: CellFile, as_json: AsJson = False, plot: Plot = None, **reading: Any
) -> None:
    """Check a cell, and show what was understood."""
    import rve
    from dmn.base.console import print_json, print_table
    from rve.cells.meshes.mesh import Defect

    def draw(mesh: Any, marks: Any = None) -> None:
        from dmn.base.disk.files import check_output
        from dmn.plotting.style import save_figure
        from rve.cells.plot import cell_figure

        assert plot
        check_output(plot, cell_file)
        save_figure(cell_figure(mesh, marks), plot)

    try:
        cell = rve.load_cell(cell_file, **reading)
    except Defect as defect:
        if plot:
            draw(defect.mesh, defect.places)
        raise
    if plot:
        draw(cell)
    facts = {
        "dim": cell.dim,
        "element_type": cell.element_type,
        "elements": cell.element_count,
        "nodes": cell.node_count,
        "lower": cell.lower,
        "upper": cell.upper,
        "phases": list(cell.labels),
        "aliases": cell.aliases,
        "fractions": cell.fractions,
        "tied_faces": ["xyz"[axis] for axis in cell.contacts],
        "material_axes": cell.axes is not None,
        "fibre_direction": cell.fibres.direction,
        "fingerprint": cell.fingerprint(),
    }
    if as_json:
        print_json(facts)
    else:
        print_table(_rows(cell, facts))


def _rows(cell: Any, facts: dict[str, Any]) -> Iterator[tuple[str, object]]:
    from dmn.laws.axes import spelt_direction

    yield "Dimension", cell.dim
    yield "Elements", f"{cell.element_count:,} ({cell.element_type})"
    yield "Nodes", f"{cell.node_count:,}"
    for axis, low, high in zip("xyz", cell.lower, cell.upper, strict=False):
        tied = axis in facts["tied_faces"]
        yield f"Along {axis}", f"{low:g} to {high:g}" + ", with faces tied" * tied
    for label, fraction in cell.fractions.items():
        names = ", ".join(name for name, phase in cell.aliases.items() if phase == label)
        yield f"Fraction of phase {label}", f"{fraction:.4f}" + f" ({names})" * bool(names)
    yield "Material axes", "none" if cell.axes is None else "by element"
    if cell.fibres.direction:
        yield "Fibre direction", spelt_direction(cell.fibres.direction)
    yield "Fingerprint", facts["fingerprint"]
