"""Datasets from tables that other solvers or experiments produced."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, unknown_name
from dmn.base.physics import Array, check_stiffness, mechanics, symmetric
from dmn.base.tabular.table import bare_name, read_table
from dmn.data.samples.dataset import Dataset

_CELL = "cell"
_COLUMN = re.compile(r"(?:phase|p(?=\d))?(.+)_[cds]?([1-6])([1-6])")


def import_table(
    path: PathLike, quantity: str, convention: str, fractions: Mapping[str, float] | None = None
) -> Dataset:
    """Read a row for each sample, with columns `<phase>_C11`, ... and `cell_C11`, ...

    `quantity` is "stiffness" or "compliance", and `convention` is "mandel" or "voigt" (with
    engineering shear strain). In 2D the shear index is 3 or 6. Absent couplings between normal
    and shear components are zero. With `fractions`, training checks the Voigt and Reuss bounds.
    """
    quantity, convention = quantity.lower(), convention.lower()
    if quantity not in ("stiffness", "compliance"):
        raise unknown_name("quantity", quantity, ("stiffness", "compliance"))
    if convention not in ("mandel", "voigt"):
        raise unknown_name("notation", convention, ("mandel", "voigt"))
    table = read_table(path, _choose, "1_C11, 2_C11, cell_C11")
    samples = np.column_stack([column.values for column in table.values()])
    columns = dict(zip(table, _without_summaries(samples, path).T, strict=True))
    entries: dict[str, dict[tuple[int, int], Array]] = {}
    with blaming(path):
        for name, values in columns.items():
            label, i, j = _COLUMN.findall(name)[0]
            if (int(i), int(j)) in entries.setdefault(label, {}):
                raise InputError(f"two columns give the entry {i}{j} of {label}")
            entries[label][int(i), int(j)] = values
        if _CELL not in entries or len(entries) < 2:
            raise InputError(
                "needs columns for each phase (1_C11, ...) and the cell (cell_C11, ...)"
            )
        indices = sorted({index for pairs in entries.values() for pair in pairs for index in pair})
        if indices not in ([1, 2, 3], [1, 2, 6], [1, 2, 3, 4, 5, 6]):
            raise InputError(f"the indices must be 1, 2, 3 or 1, 2, 6, or 1 to 6, not {indices}")
        stiffness = {
            label: _stiffness(label, matrix, indices, quantity, convention)
            for label, matrix in entries.items()
        }
        homogenized = stiffness.pop(_CELL)
        meta = _fractions(list(stiffness), fractions) if fractions else {}
        return Dataset(tuple(stiffness), np.stack(list(stiffness.values()), 1), homogenized, meta)


def _choose(titles: list[str]) -> list[tuple[str, int]]:
    return [(name, i) for i, name in enumerate(map(bare_name, titles)) if _COLUMN.fullmatch(name)]


def _without_summaries(samples: Array, path: PathLike) -> Array:
    """A last row that is the sum or the mean of the others is no sample, whatever its label."""
    if len(samples) > 3:
        for kind, summary in {"sum": samples[:-1].sum(0), "mean": samples[:-1].mean(0)}.items():
            close = np.allclose(samples[-1], summary, rtol=1e-3, atol=1e-5 * np.abs(summary).max())
            if close and np.ptp(samples[:-1], axis=0).any():
                warnings.warn(
                    f"{path}: left out the last row, the {kind} of the others", stacklevel=3
                )
                return samples[:-1]
    return samples


def _stiffness(
    label: str,
    entries: dict[tuple[int, int], Array],
    indices: list[int],
    quantity: str,
    convention: str,
) -> Array:
    physics = mechanics(2 if len(indices) == 3 else 3)
    matrices = np.zeros((len(next(iter(entries.values()))), physics.size, physics.size))
    for row, column in np.ndindex(physics.size, physics.size):
        i, j = indices[row], indices[column]
        values = entries.get((i, j), entries.get((j, i)))
        if values is not None:
            matrices[:, row, column] = values
        elif row == column or max(row, column) < physics.dim:
            raise InputError(f"the column {label}_C{i}{j} is missing")
    check_stiffness(matrices, f"the {quantity} of {label}")
    stiffness = symmetric(matrices if quantity == "stiffness" else np.linalg.inv(matrices))
    voigt_to_mandel = np.outer(physics.scale, physics.scale)
    return stiffness * voigt_to_mandel if convention == "voigt" else stiffness


def _fractions(labels: list[str], given: Mapping[str, float]) -> dict[str, Any]:
    """One phase may be left out; it takes the rest."""
    fractions = {label.lower(): value for label, value in given.items()}
    for label in set(fractions) - set(labels):
        raise unknown_name("phase", label, labels)
    if len(absent := set(labels) - set(fractions)) == 1:
        fractions[absent.pop()] = 1 - sum(fractions.values())
    shares = list(fractions.values())
    if len(shares) < len(labels) or not (min(shares) > 0 and abs(sum(shares) - 1) < 1e-3):
        raise InputError("the fractions must be positive, cover the phases and sum to 1")
    return {"fractions": fractions}
