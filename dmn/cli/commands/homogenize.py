from dmn.cli import AsJson, CaseFile, NetworkFile, Plot, Voigt


def command(
    net: NetworkFile,
    case: CaseFile,
    as_json: AsJson = False,
    voigt: Voigt = False,
    plot: Plot = None,
) -> None:
    """Print the network's engineering constants, stiffness, conductivity and density."""
    import dmn
    from dmn.cli.results import check_outputs, show_homogenized

    check_outputs(plot, None, net, case)
    result = dmn.homogenize(dmn.load_network(net), dmn.Case.load(case))
    show_homogenized(result, as_json, voigt, plot)
