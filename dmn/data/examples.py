"""Curves to calibrate on, simulated or measured: pairs of NAME.toml and NAME.csv."""

from pathlib import Path
from typing import NamedTuple

from dmn.base.errors import InputError
from dmn.base.files import PathLike, read_json
from dmn.data.case import Case
from dmn.data.curve import Curve

RECORD = "paths.json"
"""What `rve paths` notes in its folder."""


class Example(NamedTuple):
    """A case, and the curve that the composite followed under it."""

    name: str
    case: Case
    curve: Curve
    cell: str | None = None
    """The fingerprint of the cell that was simulated, if it is known."""


class RandomWalk(Example):
    """An example of the random design, which owes nothing to the calibration's."""

    __slots__ = ()


def example_kind(design: object) -> type[Example]:
    return RandomWalk if design == "random" else Example


def read_examples(*folders: PathLike) -> list[Example]:
    """Every NAME.toml with its NAME.csv."""
    examples = []
    for folder in {Path(own).resolve(): Path(own) for own in folders}.values():
        if not folder.is_dir():
            raise InputError(f"{folder}: is not a folder; make one with `rve paths`")
        cases, curves = (_files(folder, suffix) for suffix in (".toml", ".csv"))
        for stem in sorted(set(cases) ^ set(curves)):
            lone, lacking = (cases[stem], "csv") if stem in cases else (curves[stem], "toml")
            raise InputError(f"{lone}: has no {stem}.{lacking} beside it; add that, or remove it")
        if not cases:
            raise InputError(f"{folder}: holds no pair of NAME.toml and NAME.csv")
        examples += [_read(cases[stem], curves[stem]) for stem in sorted(cases)]
    return examples


def example_name(file: Path) -> str:
    return f"{file.resolve().parent.name}/{file.stem}"


def _read(case: Path, curve: Path) -> Example:
    cell = design = None
    if case.stem.startswith("path-") and (record := case.parent / RECORD).is_file():
        try:
            campaign = read_json(record)
            cell, design = str(campaign["cell"]), campaign.get("design")
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{record}: is damaged; delete it") from None
    return example_kind(design)(example_name(case), Case.load(case), Curve.load(curve), cell)


def _files(folder: Path, suffix: str) -> dict[str, Path]:
    """Hidden files, such as editors' and unfinished ones, are left out."""
    found = (file for file in folder.iterdir() if not file.name.startswith((".", "~$")))
    return {file.stem: file for file in found if file.suffix.lower() == suffix}
