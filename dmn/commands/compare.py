from pathlib import Path

from dmn.cli import AsJson, Plot


def command(reference: Path, other: Path, as_json: AsJson = False, plot: Plot = None) -> None:
    """Measure a curve's error: the largest stress difference over the largest reference stress."""
    import dmn
    from dmn.console import percent, print_json, print_table
    from dmn.errors import blaming

    curves = dmn.Curve.load(reference), dmn.Curve.load(other)
    with blaming(f"{reference} and {other}"):
        result = dmn.compare(*curves)
    if plot:
        from dmn.files import check_output
        from dmn.plotting.curves import curves_figure
        from dmn.plotting.style import save_figure

        named = {f"{reference.name} (reference)": curves[0], other.name: curves[1]}
        check_output(plot, reference, other)
        save_figure(curves_figure(named), plot)
    if as_json:
        print_json(vars(result))
    else:
        print_table(
            [
                ("Largest stress error", percent(result.max_error)),
                ("Mean stress error", percent(result.mean_error)),
                ("Largest strain error", percent(result.strain_error)),
            ]
        )
