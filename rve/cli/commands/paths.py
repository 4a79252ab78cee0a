from typing import Annotated, Any

import typer

from dmn.cli import CaseFile, Output, Seed
from rve.cli.options import CellFile, Degree, Dilatation, Jobs, Solver, reads_a_cell

PARALLEL = True


@reads_a_cell
def command(
    cell: CellFile,
    case: CaseFile,
    output: Output,
    count: Annotated[
        int | None,
        typer.Option(help="Paths (24; to calibrate at finite strain 16; random in 3D 12)."),
    ] = None,
    seed: Seed = 0,
    degree: Degree = None,
    jobs: Jobs = 1,
    design: Annotated[
        str, typer.Option(help="calibration, to fit to; or random, to test on.")
    ] = "calibration",
    solver: Solver = "auto",
    dilatation: Dilatation = "auto",
    **reading: Any,
) -> None:
    """Simulate other load paths with a case's laws, for `dmn calibrate` or `dmn check`."""
    import dmn
    import rve
    from dmn.base.console import progress_bar
    from rve.cli.launch import relaunch

    relaunch(jobs)
    from rve.campaigns.ranks import on_root, together

    mesh = on_root(lambda: rve.load_cell(cell, **reading))
    problem = together(lambda: dmn.Case.load(case))
    with progress_bar("Paths") as progress:
        rve.run_paths(
            mesh,
            problem,
            output,
            count,
            design=design,
            seed=seed,
            degree=degree,
            solver=solver,
            dilatation=dilatation,
            progress=progress,
        )
