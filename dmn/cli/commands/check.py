from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import AsJson, ExampleFolders, NetworkFile


def command(
    net: NetworkFile,
    folders: ExampleFolders,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Save the network with these errors.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Measure a network's error on nonlinear curves, without changing its response."""
    import dmn
    from dmn.base.disk.files import check_output
    from dmn.cli.descriptions import print_description

    network = dmn.check(dmn.load_network(net), dmn.read_examples(*folders))
    if output:
        check_output(output, *(file for folder in folders for file in folder.iterdir()))
        network.save(output)
    print_description(network, as_json)
