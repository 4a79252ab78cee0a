"""The phases and the material axes, among the arrays that a file has for its cells."""

import re
import warnings
from collections.abc import Collection, Mapping

import numpy as np

from dmn.base.errors import InputError, blaming
from dmn.base.physics import Array
from rve.cells.directions.axes import axes_from

_PHASES = ("phase", "material", "gmsh:physical", "medit:ref", "mat_id", "cellentityids")
FEW_PHASES = 16
"""Up to this many distinct values are taken for labels, without a look at the shapes they form."""
_AXES = ("axes", "orientation")
_WIDTHS = (2, 3, 6, 9)
LIKE_AXES = re.compile(r"(?i)orient|axes|axis|euler|quaternion|fib(er|re).?(dir|angle)")


def phase_array(arrays: Mapping[str, Array], at_points: Collection[str] = ()) -> str:
    """The name of the array of phases: one with a usual name, or else the only one of integers."""
    integer = [name for name, a in arrays.items() if a.size == len(a) and _is_integer(a)]
    names = [name for usual in _PHASES for name in integer if name.lower() == usual][:1] or integer
    if not names and at_points:
        raise InputError(
            f"has {', '.join(at_points)} as point data, but a phase belongs to an element; convert "
            "it to cell data, named 'phase'"
        )
    if len(names) != 1:
        found = f"several cell arrays could be the phases ({', '.join(names)})"
        raise InputError(f"{found if names else 'the cells are untagged'}; name one array 'phase'")
    if names[0].lower() not in _PHASES and (count := len(np.unique(arrays[names[0]]))) > FEW_PHASES:
        warnings.warn(
            f"took the {count} values of '{names[0]}' for as many phases; if they are the grey "
            "levels of a scan, give --threshold",
            stacklevel=2,
        )
    return names[0]


def has_labels(arrays: Mapping[str, Array]) -> bool:
    """Whether an array is plainly of phases, and not of a scan's grey levels."""
    return any(
        name.lower() in _PHASES or (_is_integer(values) and len(np.unique(values)) <= FEW_PHASES)
        for name, values in arrays.items()
    )


def _is_integer(values: Array) -> bool:
    return values.dtype.kind in "biu" or bool(((values % 1 == 0) & (abs(values) < 2**53)).all())


def material_axes(arrays: Mapping[str, Array]) -> Array | None:
    """Axes (cells, 3, 3) from axis 1, or from two or three axes in a row. Zeros mean x, y, z."""
    rows = {name: values.reshape(len(values), -1) for name, values in arrays.items()}
    usable = [name for name, a in rows.items() if name.lower() in _AXES and a.shape[1] in _WIDTHS]
    for name in filter(LIKE_AXES.search, rows.keys() - usable[:1]):
        warnings.warn(
            f"the cell array '{name}' is not applied; material axes are an array named 'axes', "
            "with the components of axis 1, then of axis 2 and of axis 3",
            stacklevel=2,
        )
    if not usable:
        return None
    with blaming(f"the cell array '{usable[0]}'"):
        flat = rows[usable[0]].astype(float)
        given = np.pad(flat, ((0, 0), (0, -flat.shape[1] % 3))).reshape(len(flat), -1, 3)
        given[~given.any(axis=(1, 2))] = np.eye(3)[: given.shape[1]]
        if given.shape[1] == 1:
            return _axes_from_first(given[:, 0])
        axes = axes_from(given[:, 0], given[:, 1])
        if given.shape[1] == 3 and np.abs(np.abs(given @ axes) - np.eye(3)).max() > 1e-3:
            raise InputError("its nine components must be three orthonormal vectors")
        return axes


def _axes_from_first(first: Array) -> Array:
    """Complete axis 1 to a set of axes, with axis 2 in the xy plane."""
    if not np.allclose(np.linalg.norm(first, axis=1), 1, atol=0.01):
        raise InputError("its vectors must be of unit length; Euler angles are not read")
    if np.abs(first[:, 2]).max() > 1e-6:
        warnings.warn(
            "only material axis 1 is given, so axis 2 is put in the xy plane; that is right for "
            "laws that are transversely isotropic about axis 1",
            stacklevel=3,
        )
    second = np.cross([0, 0, 1], first)
    second[np.abs(second).max(axis=1) < 1e-6] = 0, 1, 0
    return axes_from(first, second)
