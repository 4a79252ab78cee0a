from typing import Annotated, Any

import typer

from dmn.cli import Output, Seed
from rve.cli.options import CellFile, Degree, Dilatation, Jobs, Solver, reads_a_cell

PARALLEL = True


@reads_a_cell
def command(
    cell: CellFile,
    output: Output,
    samples: Annotated[int, typer.Option(help="Points in the design.")] = 200,
    space: Annotated[
        str, typer.Option(help="paper, wide, contrast, glass, soft or glass-carbon.")
    ] = "paper",
    seed: Seed = 0,
    degree: Degree = None,
    jobs: Jobs = 1,
    solver: Solver = "auto",
    dilatation: Dilatation = "auto",
    conduction: Annotated[int, typer.Option(help="Samples of conduction to add; try 500.")] = 0,
    **reading: Any,
) -> None:
    """Make a dataset of linear DNS results. Run it again to resume."""
    import rve
    from dmn.base.console import progress_bar
    from dmn.base.disk.files import check_output
    from rve.cli.launch import relaunch

    check_output(output, cell)
    relaunch(jobs)
    from rve.campaigns.ranks import on_root

    mesh = on_root(lambda: rve.load_cell(cell, **reading))
    with progress_bar("Samples") as progress:
        rve.sample(
            mesh,
            samples,
            space=space,
            seed=seed,
            degree=degree,
            solver=solver,
            dilatation=dilatation,
            conduction=conduction,
            output=output,
            progress=progress,
        )
