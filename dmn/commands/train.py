from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import AsJson, DatasetFile, Output, Seed


def command(
    data: DatasetFile,
    output: Output,
    leaves: Annotated[int, typer.Option(help="Leaves to grow.")] = 32,
    seed: Seed = 0,
    validation: Annotated[Path | None, typer.Option(help="Held-out data to report on.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a network to linear-elastic data."""
    import dmn
    from dmn.console import print_json, print_table, progress_bar
    from dmn.files import check_output
    from dmn.summary import describe, description_rows

    check_output(output, data, validation)
    samples = dmn.Dataset.load(data)
    held_out = dmn.Dataset.load(validation) if validation else None
    with progress_bar("Training") as progress:
        network = dmn.train(samples, leaves, seed=seed, validation=held_out, progress=progress)
    network.save(output)
    if as_json:
        print_json(describe(network))
    else:
        print_table(description_rows(network))
