from typing import Annotated, Any

import typer

from dmn.cli import AsJson, DatasetFile, Output, Seed, Validation


def command(
    data: DatasetFile,
    output: Output,
    method: Annotated[str, typer.Option(help="grow, or sgd for the paper's algorithm.")] = "grow",
    leaves: Annotated[int | None, typer.Option(help="grow: leaves (32).")] = None,
    depth: Annotated[int | None, typer.Option(help="sgd: depth of the tree (5).")] = None,
    epochs: Annotated[int | None, typer.Option(help="sgd: epochs (10000).")] = None,
    restarts: Annotated[int | None, typer.Option(help="Starts to choose from (1).")] = None,
    seed: Seed = 0,
    validation: Validation = None,
    as_json: AsJson = False,
) -> None:
    """Fit a network to linear-elastic data. An interrupted sgd run resumes."""
    import dmn
    from dmn.base.console import progress_bar
    from dmn.base.disk.files import check_output
    from dmn.cli.descriptions import print_description
    from dmn.training.recipe import Recipe

    settings: dict[str, Any] = {"method": method, "leaves": leaves, "depth": depth}
    recipe = Recipe(**settings, epochs=epochs, restarts=restarts)
    check_output(output, data, validation)
    samples = dmn.Dataset.load(data)
    held_out = dmn.Dataset.load(validation) if validation else None
    with progress_bar("Training") as progress:
        network = recipe.train(samples, held_out, seed, output, progress)
    print_description(network, as_json)
