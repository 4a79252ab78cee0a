from pathlib import Path
from typing import Annotated

import typer

from dmn.base.errors import InputError, SolveError
from dmn.cli import (
    AsJson,
    Aspect,
    Fraction,
    Orientation,
    OtherValues,
    Output,
    Plot,
    Seed,
    family_values,
)
from dmn.cli.measured import Columns, Rows, selection

_TEST = "FILE[@ANGLE]"


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="[NET] CASE",
            help="A network or a family, unless the material is neat; and the starting values.",
        ),
    ],
    test: Annotated[
        list[str],
        typer.Option(
            metavar=_TEST,
            help="A measured curve, or a folder of curves with their cases. More conditions may "
            "follow the @, as in @45,temperature=60,rate=0.01,biaxial,unbroken.",
        ),
    ],
    free: Annotated[list[str], typer.Option(help="The constants, as in 2.E,2.hardening.")],
    output: Output,
    hold_out: Annotated[
        list[str] | None, typer.Option(metavar=_TEST, help="A test to predict, and not to fit.")
    ] = None,
    iterations: Annotated[int, typer.Option(min=1, help="The most from each start.")] = 200,
    fraction: Fraction = None,
    orientation: Orientation = None,
    others: OtherValues = None,
    column: Columns = None,
    rows: Rows = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    plot: Plot = None,
    aspect: Aspect = None,
) -> None:
    """Fit the phases' constants to measured curves, and write the case with those values."""
    import dmn
    from dmn.base.console import progress_bar
    from dmn.cli.fits import print_fit
    from dmn.cli.results import check_outputs
    from dmn.data.experiments import split_conditions
    from dmn.laws.registry import check_can_be_saved

    if len(files) > 2:
        raise InputError("give a network and a case; each test takes its own --test")
    paths = [split_conditions(text)[0] for text in (*test, *(hold_out or ()))]
    inputs = (file for path in paths for file in (path.iterdir() if path.is_dir() else [path]))
    check_outputs(plot, output, *files, *inputs)
    case, reading = dmn.Case.load(files[-1]), selection(column, rows)
    check_can_be_saved(case.laws.values())
    fitted, held = (
        [found for text in texts for found in dmn.read_experiments(text, **reading)]
        for texts in (test, hold_out or ())
    )
    cell = family_values(fraction, orientation, others, aspect)
    if reserved := cell.keys() & {
        "network",
        "case",
        "tests",
        "free",
        "hold_out",
        "iterations",
        "seed",
        "progress",
    }:
        raise InputError(f"a family has no parameter '{reserved.pop()}'")
    with progress_bar("Starts", 5) as progress:
        given = files[0] if len(files) == 2 else None, case, fitted, free
        result = dmn.fit(
            *given, hold_out=held, iterations=iterations, seed=seed, progress=progress, **cell
        )
    result.case.save(output)
    if plot:
        from dmn.plotting.style import save_figure

        save_figure(result.plot(), plot)
    print_fit(result, as_json)
    if not result.converged:
        raise SolveError(f"the fit did not converge; its last values are in {output}")
