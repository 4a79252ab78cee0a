from dmn.cli import AsJson, NetworkFile, Plot


def command(net: NetworkFile, as_json: AsJson = False, plot: Plot = None) -> None:
    """Describe a network or a family; the picture shows its weights, and its training or errors."""
    import dmn
    from dmn.cli.descriptions import print_description, print_family
    from dmn.models.loading import load_network_or_family

    found = load_network_or_family(net)
    if plot:
        from dmn.base.disk.files import check_output
        from dmn.plotting.style import save_figure

        check_output(plot, net)
        save_figure(found.plot(), plot)
    if isinstance(found, dmn.Family):
        print_family(found, as_json)
    else:
        print_description(found, as_json)
