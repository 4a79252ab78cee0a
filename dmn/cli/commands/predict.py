from dmn.cli import CaseFile, NetworkFile, Output


def command(net: NetworkFile, case: CaseFile, output: Output) -> None:
    """Predict the stress-strain curve along a case's load path."""
    import dmn
    from dmn.base.files import check_output
    from dmn.data.curve import save_solution

    check_output(output, net, case)
    network, problem = dmn.load_network(net), dmn.Case.load(case)
    save_solution(lambda: dmn.predict(network, problem), output)
