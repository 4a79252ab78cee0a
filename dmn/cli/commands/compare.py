from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import AsJson, Plot
from dmn.cli.measured import Columns, Rows, selection


def command(
    reference: Path,
    other: Path,
    as_json: AsJson = False,
    plot: Plot = None,
    case: Annotated[
        Path | None, typer.Option(help="The case that OTHER solves, to match rows along its load.")
    ] = None,
    column: Columns = None,
    rows: Rows = None,
) -> None:
    """Measure a curve's error: its largest difference in stress or in strain.

    A measured curve goes first, as the reference.
    """
    import dmn
    from dmn.base.console import percent, print_json, print_table
    from dmn.base.errors import blaming

    curves = dmn.Curve.load(reference, **selection(column, rows)), dmn.Curve.load(other)
    load = dmn.Case.load(case) if case else None
    with blaming(f"{reference} and {other}"):
        result = dmn.compare(*curves, load)
    if plot:
        from dmn.base.disk.files import check_output
        from dmn.plotting.curves import curves_figure
        from dmn.plotting.style import save_figure

        named = {f"{reference.name} (reference)": curves[0], other.name: curves[1]}
        check_output(plot, reference, other, case)
        save_figure(curves_figure(named), plot)
    if as_json:
        print_json({"error": result.error} | vars(result))
    else:
        print_table(
            [
                ("Error", percent(result.error)),
                ("Largest stress error", percent(result.max_error)),
                ("Mean stress error", percent(result.mean_error)),
                ("Largest strain error", percent(result.strain_error)),
            ]
        )
