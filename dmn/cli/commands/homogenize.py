from dmn.cli import AsJson, CaseFile, NetworkFile


def command(net: NetworkFile, case: CaseFile, as_json: AsJson = False) -> None:
    """Print the network's effective stiffness, from each law's initial tangent."""
    import dmn
    from dmn.base.console import print_homogenized

    print_homogenized(dmn.homogenize(dmn.load_network(net), dmn.Case.load(case)), as_json)
