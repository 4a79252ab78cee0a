"""A distribution of fibre lengths, from a histogram or from a list of measured fibres."""

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming
from dmn.base.physics import Array
from dmn.base.tabular.table import bare_name, read_table

_NAMES = {
    "aspect": ("aspect", "aspect ratio", "aspect_ratio"),
    "length": ("length", "lengths", "fibre length", "fiber length", "fibre_length", "fiber_length"),
    "count": ("count", "counts", "number", "frequency"),
    "volume": ("volume", "weight", "mass"),
}
_QUANTILES = 256


def read_aspects(path: PathLike, diameter: float | None = None) -> Array:
    """Equally frequent aspect ratios, which any `aspect` takes in place of one number.

    The table has a column `aspect`, or `length` in the unit of `diameter`. A histogram also has
    `count` for the number of fibres, or `volume` for their share by volume, weight or length.
    """
    table = read_table(path, _columns, "length,count", ratios="count|volume")
    with blaming(path):
        if len({"aspect", "length"} & table.keys()) != 1 or {"count", "volume"} <= table.keys():
            raise InputError(
                "needs a column 'aspect' or 'length', and at most one of 'count' and 'volume'"
            )
        if ("length" in table) != (diameter is not None):
            raise InputError("a column of lengths needs the fibres' --diameter, and no other does")
        if diameter is not None and not 0 < diameter < np.inf:
            raise InputError(f"the diameter must be positive, not {diameter}")
        for title, cells in table.others.items():
            if len(table) == 1 and len(set(cells)) > 1 and not _numbers_the_rows(cells):
                raise InputError(
                    f"has the column '{title}'; if it is a histogram's, name it 'count' or "
                    "'volume', and otherwise remove it"
                )
        columns = {name: column.values for name, column in table.items()}
        aspects = columns["aspect"] if diameter is None else columns["length"] / diameter
        if not (aspects > 0).all():
            raise InputError("every length must be positive; give a class by its middle")
        counts = columns["volume"] / aspects if "volume" in columns else columns.get("count")
        counts = np.ones(len(aspects)) if counts is None else counts
        if counts.min() < 0 or not counts.any():
            raise InputError("the shares must not be negative, nor all zero")
    return equal_shares(aspects, counts, _QUANTILES)


def equal_shares(values: Array, counts: Array, parts: int) -> Array:
    """Sort the values, split them into equally frequent parts, and return each part's mean."""
    order = np.argsort(values)
    shares = counts[order] / counts.sum()
    summed = np.append(0, shares.cumsum()), np.append(0, (shares * values[order]).cumsum())
    return np.diff(np.interp(np.linspace(0, 1, parts + 1), *summed)) * parts


def _columns(titles: list[str]) -> list[tuple[str, int]]:
    bare = [bare_name(title) for title in titles]
    return [(name, i) for name, known in _NAMES.items() for i, t in enumerate(bare) if t in known]


def _numbers_the_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))
