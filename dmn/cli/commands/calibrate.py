from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import AsJson, ExampleFolders, NetworkFile, Output, Seed, Validation


def command(
    net: NetworkFile,
    folders: ExampleFolders,
    output: Output,
    data: Annotated[
        Path | None,
        typer.Option(help="Linear-elastic data (.npz), which a tree needs unless it is shipped."),
    ] = None,
    validation: Validation = None,
    rounds: Annotated[
        int | None,
        typer.Option(
            min=0,
            help="How often a tree's leaves are exchanged, by default after the problem's size; "
            "or a coupled network's steps, by default 12.",
        ),
    ] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Fit a network to nonlinear curves, simulated or measured, and to its elastic data."""
    import dmn
    from dmn.base.console import progress_bar
    from dmn.base.disk.files import check_output
    from dmn.cli.descriptions import print_description

    examples = dmn.read_examples(*folders)
    check_output(output, net, data, validation, *(f for path in folders for f in path.iterdir()))
    network, samples = dmn.load_network(net), dmn.Dataset.load(data) if data else None
    held_out = dmn.Dataset.load(validation) if validation else None
    with progress_bar("Calibration") as progress:
        network = dmn.calibrate(
            network,
            examples,
            samples,
            seed=seed,
            rounds=rounds,
            validation=held_out,
            progress=progress,
        )
    network.save(output)
    print_description(network, as_json)
