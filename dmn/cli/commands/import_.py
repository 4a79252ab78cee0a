from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import Output


def command(
    table: Path,
    output: Output,
    quantity: Annotated[str, typer.Option(help="stiffness or compliance.")],
    notation: Annotated[str, typer.Option(help="mandel, or voigt (engineering shear).")],
    fraction: Annotated[
        list[str] | None, typer.Option(metavar="PHASE=F", help="A known volume fraction.")
    ] = None,
) -> None:
    """Make a dataset from a CSV table, with columns such as 1_C11, 2_C11 and cell_C11."""
    import dmn
    from dmn.base.console import note
    from dmn.base.disk.files import check_output

    check_output(output, table)
    try:
        pairs = (entry.split("=") for entry in fraction or [])
        fractions = {label: float(value) for label, value in pairs}
    except ValueError:
        raise dmn.InputError("write each fraction as in --fraction 1=0.3") from None
    data = dmn.import_table(table, quantity, notation, fractions)
    data.save(output)
    note(f"{output}: {len(data)} samples in {data.dim}D, phases {', '.join(data.phases)}")
