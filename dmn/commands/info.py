from dmn.cli import AsJson, NetworkFile, Plot


def command(net: NetworkFile, as_json: AsJson = False, plot: Plot = None) -> None:
    """Describe a network; the picture is its treemap and training history."""
    import dmn
    from dmn.console import print_json, print_table
    from dmn.summary import describe, description_rows

    network = dmn.Network.load(net)
    if plot:
        from dmn.plotting.network import network_figure
        from dmn.plotting.style import save_figure

        save_figure(network_figure(network), plot)
    if as_json:
        print_json(describe(network))
    else:
        print_table(description_rows(network))
