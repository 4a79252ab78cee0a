from dmn.cli import CaseFile, NetworkFile, Output, PhaseMeans, Plot


def command(
    net: NetworkFile,
    case: CaseFile,
    output: Output,
    plot: Plot = None,
    phase_means: PhaseMeans = False,
) -> None:
    """Predict the stress-strain curve along a case's load path."""
    import dmn
    from dmn.cli.results import check_outputs, show_solution

    check_outputs(plot, output, net, case)
    network, problem = dmn.load_network(net), dmn.Case.load(case)
    show_solution(lambda: dmn.predict(network, problem, phase_means=phase_means), output, plot)
