from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import AsJson, CaseFile, NetworkFile, Plot, Voigt


def command(
    net: NetworkFile,
    case: CaseFile,
    as_json: AsJson = False,
    voigt: Voigt = False,
    plot: Plot = None,
    weave: Annotated[
        Path | None, typer.Option(help="Also write a weave's case, whose yarn is this ply.")
    ] = None,
) -> None:
    """Print the network's engineering constants, stiffness, conductivity and density."""
    import dmn
    from dmn.cli.results import check_outputs, show_homogenized

    check_outputs(plot, weave, net, case)
    given = dmn.load_network(net), dmn.Case.load(case)
    result = dmn.homogenize(*given)
    if weave:
        dmn.weave_case(*given).save(weave)
    show_homogenized(result, as_json, voigt, plot)
