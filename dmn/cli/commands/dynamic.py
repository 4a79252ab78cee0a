from dmn.cli import CaseFile, NetworkFile, Output, Plot
from dmn.cli.dynamic import Amplitudes, Frequencies, Moduli, Prestrain, Temperatures, run_sweep


def command(
    net: NetworkFile,
    case: CaseFile,
    output: Output,
    frequency: Frequencies = None,
    plot: Plot = None,
    temperature: Temperatures = None,
    amplitude: Amplitudes = None,
    prestrain: Prestrain = False,
    modulus: Moduli = None,
) -> None:
    """Find the storage and loss moduli over frequency, temperature and amplitude."""
    from functools import partial

    import dmn
    from dmn.cli.results import check_outputs

    check_outputs(plot, output, net, case)
    sweep = partial(dmn.dynamic_moduli, dmn.load_network(net))
    run_sweep(sweep, case, (frequency, temperature, amplitude), prestrain, modulus, output, plot)
