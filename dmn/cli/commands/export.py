import re
from pathlib import Path
from typing import Annotated, Any

import typer

from dmn.cli import Aspect, CaseFile, Fraction, NetworkFile, OtherValues, Output, family_values


def command(
    net: NetworkFile,
    case: CaseFile,
    output: Output,
    kind: Annotated[
        str,
        typer.Option(
            "--format",
            help="umat (Abaqus/Standard, CalculiX), vumat (Abaqus/Explicit), lsdyna, lsdyna-16 "
            "(where umat41 has 16 arguments), c; or the linear card (.inp, .k) and calculix-card.",
        ),
    ] = "umat",
    more_nets: Annotated[
        list[Path] | None, typer.Option("--net", help="A further material's network.")
    ] = None,
    more_cases: Annotated[
        list[Path] | None, typer.Option("--case", help="A further material's laws.")
    ] = None,
    name: Annotated[
        list[str] | None,
        typer.Option(help="Each material's name, in turn. By default that of its case's file."),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(help="For families: each element's fraction and tensor (.csv, .xml)."),
    ] = None,
    fraction: Fraction = None,
    others: OtherValues = None,
    aspect: Aspect = None,
    vary: Annotated[
        bool, typer.Option("--vary-aspect", help="Read each point's aspect ratio from its state.")
    ] = False,
    bins: Annotated[
        int | None, typer.Option(min=1, help="For cards with a --table: the most materials.")
    ] = None,
) -> None:
    """Write networks, with their cases' laws, as materials for a structural solver."""
    import dmn
    from dmn.base.console import note
    from dmn.base.disk.files import check_output
    from dmn.base.errors import InputError
    from dmn.export.cards.api import BINS, CARDS, describe
    from dmn.models.loading import load_network_or_family

    nets, cases = [net, *(more_nets or ())], [case, *(more_cases or ())]
    if len(nets) != len(cases):
        raise InputError("give one --case for each --net")
    names = name or list(map(_name_of, cases))
    if len(names) != len(cases) or len(set(names)) < len(names):
        raise InputError(f"give each of the {len(cases)} materials a --name of its own")
    check_output(output, *nets, *cases, table)
    networks = list(map(load_network_or_family, nets))
    values = family_values(fraction, None, others, aspect)
    if vary or (not table and "aspect" in values):
        networks = [_with_aspect(network, values.get("aspect"), vary) for network in networks]
        values.pop("aspect", None)
    if values and not table:
        raise InputError(
            "--fraction and --set fill a --table's gaps; for one cell, use `dmn select`"
        )
    if table and not any(isinstance(network, dmn.Family) for network in networks):
        raise InputError(
            f"--table is for a family, such as fibres-family, but {net} is one network"
        )
    materials: dict[str, Any] = {}
    for title, network, laws in zip(names, networks, map(dmn.Case.load, cases), strict=True):
        materials[title] = network, laws
        if table and isinstance(network, dmn.Family):
            densities = network.densities(laws.laws)
            materials[title] += (dmn.Microstructure.load(table, densities=densities, **values),)
    if bins and not (table and kind.lower() in CARDS):
        raise InputError("--bins is for --format card with a --table")
    if kind.lower() in CARDS:
        error = dmn.export_cards(materials, output, bins or BINS, CARDS[kind.lower()])
        note(f"{output}: the cards of {', '.join(materials)}. {describe(error) if error else ''}")
        return
    sizes = dmn.export_materials(materials, output, kind)
    host = kind.lower().partition("-")[0]
    needs = {"lsdyna": "NHV {}", "c": "a state of {}"}.get(host, "*DEPVAR {}")
    for material, size in sizes.items():
        note(f"{output}: {material} needs {needs.format(size)}")
    note("Its first lines say how to use it.")


def _with_aspect(network: Any, aspect: float | None, vary: bool) -> Any:
    import dmn

    if not (isinstance(network, dmn.Family) and "aspect" in network.ranges.numbers):
        raise dmn.InputError("an aspect ratio is for a family that varies with it")
    if aspect is None:
        return network.without_defaults()
    if vary:
        raise dmn.InputError("give either --aspect or --vary-aspect")
    return network.fixed("aspect", aspect)


def _name_of(case: Path) -> str:
    stem = re.sub(r"[^A-Z0-9]", "_", case.stem.upper())
    return (stem if re.match(r"(?!ABAQUS)[A-Z]", stem) else f"M_{stem}")[:32]
