from functools import partial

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
    from dmn.base.console import note
    from dmn.cli.results import check_outputs, show_solution
    from dmn.models.validity.api import validity_of
    from dmn.validation.summary import known_error

    check_outputs(plot, output, net, case)
    network, problem = dmn.load_network(net), dmn.Case.load(case)
    solve = partial(dmn.predict, network, problem, phase_means=phase_means)
    curve = show_solution(solve, output, plot)
    validity = validity_of(network, problem.mixture_in(network), problem.duration)
    if validity.nearest and not validity.warning_about(curve, problem.largest_temperature):
        note(known_error(validity.nearest))
