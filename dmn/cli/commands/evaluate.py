from dmn.cli import AsJson, DatasetFile, NetworkFile


def command(net: NetworkFile, data: DatasetFile, as_json: AsJson = False) -> None:
    """Measure a network's relative error in compliance on a dataset."""
    import dmn
    from dmn.base.console import note, percent, print_json, print_table
    from dmn.base.errors import blaming

    network, samples = dmn.load_network(net), dmn.Dataset.load(data)
    with blaming(data):
        result = dmn.evaluate(network, samples)
    if network.provenance.source.fingerprint == samples.fingerprint():
        note("warning: the network was fitted to these data, so this error is not held out")
    if as_json:
        print_json(result.summary())
    else:
        print_table(
            [("Mean error", percent(result.mean_error)), ("Largest", percent(result.max_error))]
        )
