import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from dmn.cli import AsJson, CaseFile, Plot, Seed
from rve.cli.options import CellFile, Degree, Dilatation, Solver, reads_a_cell


@reads_a_cell
def command(
    cell: CellFile,
    case: CaseFile,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The curve, extrapolated to its limit.")
    ] = None,
    tolerance: Annotated[float, typer.Option(help="Say what this error would need.")] = 0.01,
    cells: Annotated[int, typer.Option(help="Other seeds to try; 0 for no sample error.")] = 8,
    seed: Seed = 0,
    degree: Degree = None,
    solver: Solver = "auto",
    dilatation: Dilatation = "auto",
    as_json: AsJson = False,
    plot: Plot = None,
    **reading: Any,
) -> None:
    """Estimate a cell's mesh error and sample error, along a case's load path."""
    import dmn
    import rve
    from dmn.base.console import note, print_json, print_table, progress_bar
    from dmn.base.errors import InputError
    from dmn.cli.results import check_outputs

    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance must be a fraction, such as 0.01, not {tolerance}")
    check_outputs(plot, output, cell, case)
    mesh, problem = rve.load_cell(cell, **reading), dmn.Case.load(case)
    options: dict[str, Any] = {"solver": solver, "dilatation": dilatation, "cells": cells}
    with progress_bar("Cells") as progress:
        result = rve.converge(mesh, problem, degree, seed=seed, progress=progress, **options)
    if output:
        (result.mesh.limit if result.mesh else result.curve).save(output)
        note(f"The {'extrapolated' if result.mesh else 'unchanged'} curve is in {output}")
    if plot:
        from dmn.plotting.style import save_figure
        from rve.convergence.plot import convergence_figure

        save_figure(convergence_figure(result), plot)
    if as_json:
        errors = {"mesh_error": result.mesh_error, "sample_error": result.sample_error}
        needs = {"tolerance": tolerance, "needs": result.needs(tolerance)}
        print_json(errors | needs | {"levels": result.levels()})
    else:
        print_table(_rows(result, tolerance, cells))


def _rows(result: Any, tolerance: float, cells: int) -> Iterator[tuple[str, str]]:
    from dmn.base.console import percent

    needs, aim = result.needs(tolerance), f"  For {percent(tolerance)}"
    if mesh := result.mesh:
        *others, last = (f"{level['elements']:,}" for level in result.levels())
        counts = f"{', '.join(others)} and {last}"
        part = " of a window" * (mesh.levels[0].curve is not result.curve)
        yield "Mesh error", f"{percent(mesh.error)}, from solutions with {counts} elements{part}"
        finer = f"make the elements {math.ceil(10 * needs['refinement']) / 10:g} times as small"
        yield aim, finer if mesh.error > tolerance else "the mesh is fine enough"
    else:
        yield "Mesh error", "unknown"
    if sample := result.sample:
        kind = "windows of the image" if sample.windows else "other seeds"
        yield "Sample error", f"{percent(sample.error)}, from {len(sample.curves)} {kind}"
        side = math.ceil(10 * needs["side"]) / 10
        more = f"average {needs['cells']:,} cells, or take one {side:g} times as wide"
        yield aim, more if sample.error > tolerance else "the cell is large enough"
    elif cells:
        remedy = "it needs a generated cell, or an image of 16 pixels a side whose windows solve"
        yield "Sample error", f"unknown; {remedy}"
