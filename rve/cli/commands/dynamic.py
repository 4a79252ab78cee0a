from typing import Any

from dmn.cli import CaseFile, Output, Plot
from dmn.cli.dynamic import Amplitudes, Frequencies, Moduli, Prestrain, Temperatures, run_sweep
from rve.cli.options import CellFile, Degree, Dilatation, Solver, reads_a_cell


@reads_a_cell
def command(
    cell: CellFile,
    case: CaseFile,
    output: Output,
    frequency: Frequencies = None,
    temperature: Temperatures = None,
    amplitude: Amplitudes = None,
    prestrain: Prestrain = False,
    modulus: Moduli = None,
    plot: Plot = None,
    degree: Degree = None,
    solver: Solver = "auto",
    dilatation: Dilatation = "auto",
    **reading: Any,
) -> None:
    """Compute a cell's storage and loss moduli over frequency, temperature and amplitude."""
    from functools import partial

    import rve
    from dmn.cli.results import check_outputs

    check_outputs(plot, output, cell, case)
    method: dict[str, Any] = {"degree": degree, "solver": solver, "dilatation": dilatation}
    sweep = partial(rve.dynamic_moduli, rve.load_cell(cell, **reading), **method)
    run_sweep(sweep, case, (frequency, temperature, amplitude), prestrain, modulus, output, plot)
