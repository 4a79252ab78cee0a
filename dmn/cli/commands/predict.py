from dmn.cli import CaseFile, NetworkFile, Output, Plot


def command(net: NetworkFile, case: CaseFile, output: Output, plot: Plot = None) -> None:
    """Predict the stress-strain curve along a case's load path."""
    import dmn
    from dmn.base.files import check_output
    from dmn.cli.results import check_plot, show_solution

    check_output(output, net, case)
    check_plot(plot, output, net, case)
    network, problem = dmn.load_network(net), dmn.Case.load(case)
    show_solution(lambda: dmn.predict(network, problem), output, plot)
