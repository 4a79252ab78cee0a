"""What `dmn dynamic` and `rve dynamic` share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from dmn.base.console import note, progress_bar

_QUIET_SECONDS = 3.0

Frequencies = Annotated[
    list[float] | None,
    typer.Option(help="In cycles per unit of time; repeat it for more. By default, a sweep."),
]
Temperatures = Annotated[
    list[float] | None,
    typer.Option(help="A rise, as in a load; repeat it for more. By default, the load's last."),
]
Amplitudes = Annotated[
    list[float] | None,
    typer.Option(help="Of the engineering strain; repeat it for more. By default, a small one."),
]
Prestrain = Annotated[
    bool, typer.Option("--prestrain", help="Test about the end of the case's load.")
]
Moduli = Annotated[list[str] | None, typer.Option(help="Such as E1 or G12; repeat it for more.")]


def run_sweep(
    sweep: Callable[..., Any],
    file: Path,
    values: tuple[list[float] | None, ...],
    prestrain: bool,
    moduli: list[str] | None,
    output: Path,
    plot: Path | None,
) -> None:
    """`values` are the frequencies, the temperatures and the amplitudes."""
    import dmn

    case = dmn.Case.load(file)
    frequencies, temperatures, amplitudes = (
        sorted(set(given)) if given else None for given in values
    )
    options = {"temperatures": temperatures, "amplitudes": amplitudes, "moduli": moduli}
    with progress_bar("Solving", after=_QUIET_SECONDS) as progress:
        result = sweep(case, frequencies, prestrain=prestrain, progress=progress, **options)
    result.save(output)
    if case.finite and not prestrain and any(s.targets or s.increments for s in case.segments):
        note("These moduli are about rest; --prestrain gives those about the load's end.")
    if plot:
        from dmn.plotting.dynamic import dynamic_figure
        from dmn.plotting.style import save_figure

        save_figure(dynamic_figure(result), plot)
