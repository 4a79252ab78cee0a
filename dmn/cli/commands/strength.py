from typing import Annotated, Any

import typer

from dmn.cli import AsJson, CaseFile, NetworkFile, Plot


def command(
    net: NetworkFile,
    case: CaseFile,
    angle: Annotated[
        list[float] | None, typer.Option(help="In degrees; by default 0 to 180, in steps of 15.")
    ] = None,
    components: Annotated[
        list[str] | None,
        typer.Option(help="An envelope's two stresses; by default s11,s22 and s11,s12."),
    ] = None,
    rays: Annotated[int, typer.Option(help="How many directions an envelope has.")] = 36,
    rate: Annotated[float | None, typer.Option(help="Of the strain, if time matters.")] = None,
    temperature: Annotated[float, typer.Option(help="The rise above the stress-free one.")] = 0.0,
    as_json: AsJson = False,
    plot: Plot = None,
) -> None:
    """Find the strengths and the strains at failure, along the axes and over the angle."""
    import dmn
    from dmn.base.console import progress_bar
    from dmn.cli.results import check_outputs
    from dmn.cli.strengths import print_strength

    check_outputs(plot, None, net, case)
    options: dict[str, Any] = {"rays": rays, "rate": rate, "temperature": temperature}
    options |= {"angles": angle} if angle else {}
    if components or not (plot or as_json):
        options["envelopes"] = [pair.split(",") for pair in components or ()]
    with progress_bar("Tests", 5) as progress:
        result = dmn.strength(net, case, **options, progress=progress)
    if plot:
        from dmn.plotting.style import save_figure

        save_figure(result.plot(), plot)
    print_strength(result, as_json)
