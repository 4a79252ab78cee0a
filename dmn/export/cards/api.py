"""Networks and their laws as plain linear cards, in a file for a deck to include."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from dmn.base.console import percent
from dmn.base.disk.files import PathLike, write_text
from dmn.base.errors import InputError
from dmn.data.cases.case import Case, as_case
from dmn.export.cards import abaqus, ls_dyna
from dmn.export.cards.bins import Bin, BinningError, binned
from dmn.export.material import Given, angle_warning, with_checked_names
from dmn.laws.mixture import Mixture
from dmn.models.family.family import Family
from dmn.models.loading import as_network_or_family
from dmn.models.validity.api import warn_of
from dmn.online.homogenization import homogenize

BINS = 48
CARDS = {"card": False, "calculix-card": True}
"""The formats, and whether they are for CalculiX alone."""
_DYNA_SUFFIXES = ".k", ".key", ".dyn"
_DYNA_USAGE = (
    "*MAT_ADD_THERMAL_EXPANSION is for the part that has its material's number. A density or a "
    "heat capacity of 0 is not known, and a transient run needs it. With a table, move each "
    "*SET_SOLID into a part of its own, with the material of the same number."
)


def export_cards(
    materials: Mapping[str, Given], path: PathLike, bins: int = BINS, calculix: bool = False
) -> BinningError | None:
    """Write each material's stiffness, expansion, conductivity and density, as far as it has them.

    A file that ends in .inp is for Abaqus or else, if asked, for `calculix`; one in .k for LS-DYNA.
    A family needs a `Microstructure` after its case. Its elements are then grouped into at most so
    many `bins`, and the error of that is returned.
    """
    path, named = Path(path), with_checked_names(materials)
    dyna = path.suffix.lower() in _DYNA_SUFFIXES and not calculix
    if not (dyna or path.suffix.lower() == ".inp"):
        raise InputError(f"{path}: end cards in .inp for Abaqus and CalculiX, or in .k for LS-DYNA")
    if bins < 1:
        raise InputError(f"there must be at least one bin, not {bins}")
    if sum(len(given) > 2 for given in named.values()) > 1:
        raise InputError("an element can have only one material, so only one can take a table")
    comment, lines, number, error = (ls_dyna if dyna else abaqus).COMMENT, [], 0, None
    for name, given in named.items():
        found, mixture, binning = _bins_of(name, given, bins, not dyna)
        error, notes = binning or error, [*_warnings(mixture, found, dyna or calculix)]
        warn_of(*notes)
        title = f"Material {name}" + f", from number {number + 1} on" * dyna
        texts = [f"{title}. {describe(binning) if binning else ''}", *notes]
        # Wrapping replaces any line break in a label, so that it stays a comment.
        escaped = (text.encode("ascii", "backslashreplace").decode() for text in texts)
        lines += [f"{comment} {line}" for text in escaped for line in textwrap.wrap(text, 72)]
        for index, (properties, axes, elements) in enumerate(found, 1):
            if dyna:
                lines += ls_dyna.material(number := number + 1, properties, axes)
                lines += ls_dyna.element_set(number, elements) if binning else ()
            else:
                label = f"{name}_{index}" if binning else name
                lines += abaqus.material(label, properties, mixture.stress_free, calculix)
        lines += abaqus.sections(name, found) if binning and not dyna else ()
    usage = [f"{comment} {line}" for line in textwrap.wrap(_DYNA_USAGE, 72)]
    write_text(path, "\n".join(["*KEYWORD", *usage, *lines, "*END"] if dyna else lines) + "\n")
    return error


def describe(error: BinningError) -> str:
    return (
        f"The bins put the elements' compliance off by "
        f"{percent(error.mean)} in the mean, and by {percent(error.largest)} at most."
    )


def _bins_of(
    name: str, given: Given, count: int, own_axes: bool
) -> tuple[list[Bin], Mixture, BinningError | None]:
    source, laws_and_load, *table = given
    network, case = as_network_or_family(source), as_case(laws_and_load)
    if isinstance(network, Family) != bool(table):
        cure = "give it a table of elements, or take one network of it with `dmn select`"
        kind = f"a family; {cure}" if not table else "one network, so it takes no table"
        raise InputError(f"material {name} is {kind}")
    model = network.model if table else network
    if model.dim != 3:
        raise InputError(f"material {name} is 2D, but a card needs the stiffness of a 3D network")
    warn_of(angle_warning(case))
    case = Case(case.without_failure().laws, source=case.source)
    mixture = case.mixture_in(model)
    mixture.check_mechanical()
    properties = homogenize(model, case)
    if not table:
        return [Bin(properties, np.eye(3), np.empty(0, int))], mixture, None
    bins, error = binned(network, case, table[0], count, own_axes)
    return bins, mixture, error


def _warnings(mixture: Mixture, bins: list[Bin], unambiguous: bool) -> Iterator[str]:
    for label, linear in zip(mixture.laws, mixture.linear_phases, strict=True):
        if not linear:
            yield f"a card is linear, so it has only the initial stiffness of phase '{label}'"
    tensors = (t for one in bins for t in abaqus.tensors_of(one.properties) if t is not None)
    if not (unambiguous or all(map(abaqus.is_diagonal, tensors))):
        yield (
            "the expansion or the conductivity has shear terms, which CalculiX reads in another "
            "way than Abaqus; for CalculiX, export with --format calculix-card"
        )
