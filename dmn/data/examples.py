"""Curves to calibrate on, simulated or measured: pairs of NAME.toml and NAME.csv."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dmn.base.disk.files import PathLike, read_json, read_text
from dmn.base.errors import InputError
from dmn.data.cases.case import Case
from dmn.data.curves.columns import EXTRAS
from dmn.data.curves.curve import Curve

RECORD = "paths.json"
"""The file in which `rve paths` records its campaign."""


class Example(NamedTuple):
    """A case, and the curve that the composite followed under it."""

    name: str
    case: Case
    curve: Curve
    cell: str | None = None
    """The fingerprint of the cell that was simulated, if it is known."""


class RandomPath(Example):
    """An example on a random load path, which is independent of the calibration's design."""

    __slots__ = ()


def example_kind(design: object) -> type[Example]:
    return RandomPath if design == "random" else Example


def read_examples(*folders: PathLike) -> list[Example]:
    """Read every NAME.toml in the folders, with its NAME.csv."""
    examples = []
    for folder in {Path(given).resolve(): Path(given) for given in folders}.values():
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
    loaded = Case.load(case)
    for file in loaded.law_files() if cell else ():
        if (copy := case.with_name(file.name)).is_file() and read_text(copy) != read_text(file):
            warnings.warn(
                f"{file}: has changed since the paths in {case.parent} were simulated; they are "
                f"of the law in {copy}",
                stacklevel=3,
            )
    return example_kind(design)(example_name(case), loaded, Curve.load(curve), cell)


def _files(folder: Path, suffix: str) -> dict[str, Path]:
    """Hidden files, such as editors' and unfinished ones, are left out."""
    found = (file for file in folder.iterdir() if not file.name.startswith((".", "~$")))
    return {file.stem: file for file in found if file.suffix.lower() == suffix}


def in_cell_axes(example: Example, dim: int) -> Example:
    """Rewrite an example that is loaded at an angle as a strain-driven path in the cell's axes."""
    case, curve = example.case, example.curve
    if (axes := case.axes(dim)) is None:
        return example
    physics = curve.notation
    if physics.dim != dim or not np.isfinite([curve.strain, curve.stress]).all():
        raise InputError(
            f"{example.name}: a curve at an angle can be fitted to only if it has every component "
            "of the strain and the stress; use it in `dmn check` instead"
        )
    Q = physics.rotation(axes) * physics.scale / physics.scale[:, None]
    curve = Curve(physics, curve.strain @ Q.T, curve.stress @ Q.T, curve.extras)
    history = {name: curve.extras[name][: len(curve)] for name in EXTRAS if name in curve.extras}
    return example._replace(
        case=Case(case.laws).along(curve.strain, finite=case.finite, tolerance=None, **history),
        curve=curve,
    )
