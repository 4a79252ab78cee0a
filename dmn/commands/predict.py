from dmn.cli import CaseFile, NetworkFile, Output


def command(net: NetworkFile, case: CaseFile, output: Output) -> None:
    """Predict the stress-strain curve along a case's load path."""
    import dmn
    from dmn.curve import save_solution
    from dmn.files import check_output

    check_output(output, net, case)
    network, problem = dmn.Network.load(net), dmn.Case.load(case)
    save_solution(lambda: dmn.predict(network, problem), output)
