from dmn.cli import AsJson, NetworkFile, Plot


def command(net: NetworkFile, as_json: AsJson = False, plot: Plot = None) -> None:
    """Describe a network; the picture shows its weights, and its training or errors."""
    import dmn
    from dmn.cli.descriptions import print_description

    network = dmn.load_network(net)
    if plot:
        from dmn.base.files import check_output
        from dmn.plotting.network import network_figure
        from dmn.plotting.style import save_figure

        check_output(plot, net)
        save_figure(network_figure(network), plot)
    print_description(network, as_json)
