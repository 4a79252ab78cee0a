from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import AsJson, Fraction, Orientation, OtherValues, Output, family_values


def command(
    family: Annotated[
        Path,
        typer.Argument(
            metavar="FAMILY",
            help="A family (.json), or inclusions, fibres, spheres or short-fibres.",
        ),
    ],
    output: Output,
    fraction: Fraction = None,
    orientation: Orientation = None,
    others: OtherValues = None,
    as_json: AsJson = False,
) -> None:
    """Write a family's tree for one fraction and fibre orientation."""
    import dmn
    from dmn.base.disk.files import check_output
    from dmn.cli.descriptions import print_description

    check_output(output, family)
    network = dmn.Family.load(family).select(**family_values(fraction, orientation, others))
    network.save(output)
    print_description(network, as_json)
