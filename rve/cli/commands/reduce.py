from pathlib import Path
from typing import Annotated, Any

import typer

from dmn.cli import AsJson, Output, Seed
from rve.cli.options import CellFile, Degree, Dilatation, Jobs, Solver, reads_a_cell

PARALLEL = True


@reads_a_cell
def command(
    cell: CellFile,
    cases: Annotated[
        list[Path], typer.Argument(metavar="CASE...", help="Laws and a range of strain (.toml).")
    ],
    output: Output,
    target: Annotated[float, typer.Option(help="The worst error to aim at; 0.02 is 2 %.")] = 0.02,
    paths: Annotated[
        int | None, typer.Option(help="The most DNS paths to build on, a case (96; in 3D 64).")
    ] = None,
    modes: Annotated[int | None, typer.Option(help="So many, rather than the fewest.")] = None,
    points: Annotated[int | None, typer.Option(help="So many, rather than the fewest.")] = None,
    tests: Annotated[
        int | None, typer.Option(help="Random paths to measure on, a case (24; in 3D 12).")
    ] = None,
    fields: Annotated[
        Path | None, typer.Option(help="Also save the modes (.npz), for `rve fields`.")
    ] = None,
    keep: Annotated[
        Path | None, typer.Option(help="Keep the DNS in this folder, to go on from later.")
    ] = None,
    seed: Seed = 0,
    degree: Degree = None,
    jobs: Jobs = 1,
    solver: Solver = "auto",
    as_json: AsJson = False,
    dilatation: Dilatation = "auto",
    **reading: Any,
) -> None:
    """Build a coupled network for the cases' laws, and measure its error on random paths."""
    import dmn
    import rve
    from dmn.base.console import note, progress_bar
    from dmn.base.disk.files import check_output
    from dmn.cli.descriptions import print_description
    from rve.cli.launch import relaunch

    for path in filter(None, (output, fields)):
        check_output(path, cell, *cases)
    relaunch(jobs)
    from rve.campaigns.ranks import is_root, on_root, together

    mesh = on_root(lambda: rve.load_cell(cell, **reading))
    problems = together(lambda: [dmn.Case.load(case) for case in cases])
    sizes: dict[str, Any] = {"paths": paths, "modes": modes, "points": points, "tests": tests}
    with progress_bar("DNS and fits") as progress:
        network = rve.reduce(
            mesh,
            problems,
            output,
            target=target,
            fields=fields,
            keep=keep,
            seed=seed,
            degree=degree,
            solver=solver,
            dilatation=dilatation,
            progress=progress,
            report=note,
            **sizes,
        )
    if is_root():
        print_description(network, as_json)
