from typing import Annotated

import typer

from dmn.cli import CaseFile, NetworkFile, Output, Plot


def command(
    net: NetworkFile,
    case: CaseFile,
    output: Output,
    components: Annotated[str, typer.Option(help="Two stresses; the rest are zero.")] = "s11,s22",
    offset: Annotated[float, typer.Option(help="The permanent strain at yield.")] = 0.002,
    rays: Annotated[int, typer.Option(help="How many directions of stress.")] = 72,
    plot: Plot = None,
) -> None:
    """Find the composite's yield surface."""
    import numpy as np

    import dmn
    from dmn.base.console import note
    from dmn.cli.results import check_outputs
    from dmn.online.yielding import STRAIN_LIMIT

    check_outputs(plot, output, net, case)
    given = dmn.load_network(net), dmn.Case.load(case), components.split(",")
    surface = dmn.yield_surface(*given, offset=offset, rays=rays)
    surface.save(output)
    if missing := np.isnan(surface.stress[:, 0]).sum():
        note(f"{missing} of {rays} rays do not yield within an elastic strain of {STRAIN_LIMIT}")
    if plot:
        from dmn.plotting.style import save_figure
        from dmn.plotting.yielding import yield_figure

        save_figure(yield_figure(surface), plot)
