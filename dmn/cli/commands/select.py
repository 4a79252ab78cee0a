from pathlib import Path
from typing import Annotated

import typer

from dmn.cli import (
    AsJson,
    Aspect,
    Densities,
    Diameter,
    Fraction,
    Lengths,
    Orientation,
    OtherValues,
    Output,
    WeightFraction,
    family_values,
    given_aspect,
    given_fraction,
)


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
    aspect: Aspect = None,
    lengths: Lengths = None,
    diameter: Diameter = None,
    weight_fraction: WeightFraction = None,
    densities: Densities = None,
) -> None:
    """Write a family's tree for one fraction and fibre orientation."""
    import dmn
    from dmn.base.disk.files import check_output
    from dmn.cli.descriptions import print_description

    check_output(output, family, lengths)
    fraction = given_fraction(fraction, weight_fraction, densities)
    values = family_values(fraction, orientation, others, given_aspect(aspect, lengths, diameter))
    network = dmn.Family.load(family).select(**values)
    network.save(output)
    print_description(network, as_json)
