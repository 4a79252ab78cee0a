from typing import Annotated

import typer

from dmn.cli import CaseFile, NetworkFile, Output, Plot


def command(
    net: NetworkFile,
    case: CaseFile,
    output: Output,
    frequency: Annotated[
        list[float] | None,
        typer.Option(help="In cycles per unit of time; repeat it for more. By default, a sweep."),
    ] = None,
    plot: Plot = None,
) -> None:
    """Find the storage and loss moduli over frequency."""
    import dmn
    from dmn.cli.results import check_outputs

    check_outputs(plot, output, net, case)
    chosen = sorted(frequency) if frequency else None
    result = dmn.dynamic_moduli(dmn.load_network(net), dmn.Case.load(case), chosen)
    result.save(output)
    if plot:
        from dmn.plotting.moduli import dynamic_figure
        from dmn.plotting.style import save_figure

        save_figure(dynamic_figure(result), plot)
