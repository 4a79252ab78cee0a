from pathlib import Path

from dmn.cli import Output
from dmn.cli.measured import Columns, Rows, selection


def command(export: Path, output: Output, column: Columns = None, rows: Rows = None) -> None:
    """Write a testing machine's export as a curve file, to calibrate on or to check with."""
    import dmn
    from dmn.base.console import note
    from dmn.base.disk.files import check_output

    check_output(output, export)
    curve = dmn.Curve.load(export, **selection(column, rows))
    curve.save(output)
    note(f"{output}: {len(curve)} rows of {', '.join(curve.columns())}")
