from dmn.cli import AsJson, DatasetFile, NetworkFile


def command(net: NetworkFile, data: DatasetFile, as_json: AsJson = False) -> None:
    """Measure a network's relative error in compliance, and in any conductivity, on a dataset."""
    import dmn
    from dmn.base.console import note, percent, print_json, print_table
    from dmn.base.errors import blaming

    network, samples = dmn.load_network(net), dmn.Dataset.load(data)
    with blaming(data):
        result = dmn.evaluate(network, samples)
        conduction = samples.conduction and dmn.evaluate(network, samples.conduction)
    if network.provenance.source.fingerprint == samples.fingerprint():
        note("warning: the network was fitted to these data, so this error is not held out")
    if as_json:
        print_json(result.summary() | ({"conduction": conduction.summary()} if conduction else {}))
        return
    rows = [("Mean error", result.mean_error), ("Largest", result.max_error)]
    if conduction:
        rows += [("In conductivity", conduction.mean_error), ("Largest", conduction.max_error)]
    print_table((title, percent(error)) for title, error in rows)
