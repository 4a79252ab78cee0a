from typing import Annotated

import typer

from dmn.cli import CaseFile, NetworkFile, Output


def command(
    net: NetworkFile,
    case: CaseFile,
    output: Output,
    kind: Annotated[str, typer.Option("--format", help="umat: Fortran, for Abaqus.")] = "umat",
) -> None:
    """Write the network, with the case's laws, as a material for another program."""
    import dmn
    from dmn.base.console import note
    from dmn.base.errors import unknown_name
    from dmn.base.files import check_output

    if kind.lower() != "umat":
        raise unknown_name("format", kind, ["umat"])
    check_output(output, net, case)
    depvar = dmn.export_umat(dmn.load_network(net), dmn.Case.load(case), output)
    note(f"{output}: needs *DEPVAR {depvar}; its first lines give the rest of the input deck")
