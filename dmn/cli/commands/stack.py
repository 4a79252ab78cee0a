from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import AsJson, Output


def command(
    layers: Annotated[
        Path, typer.Argument(help="Each [[layer]]'s network, thickness and angle (.toml).")
    ],
    output: Output,
    as_json: AsJson = False,
) -> None:
    """Write one network for layers of others: skin and core, or a laminate of plies."""
    import dmn
    from dmn.base.disk.files import check_output
    from dmn.cli.descriptions import print_description
    from dmn.models.stacking.layers import files_of

    check_output(output, layers, *files_of(layers))
    network = dmn.stack(layers)
    network.save(output)
    print_description(network, as_json)
