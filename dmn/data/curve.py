"""Stress-strain curves and their CSV files."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from dmn.base.errors import InputError, SolveError
from dmn.base.files import PathLike
from dmn.base.notation import Array, Notation, notation
from dmn.base.table import read_table, write_table

_NOTATIONS = [notation(dim, finite) for finite in (False, True) for dim in (2, 3)]
_EXTRAS = ("time", "temperature")


@dataclass(frozen=True)
class LeafFields:
    """Each leaf's response at each step, as plain tensor components in the cell's axes."""

    strain: Array
    """(steps + 1, leaves, m)"""
    stress: Array
    state: tuple[Array, ...]
    """For each leaf, its law's internal variables (steps + 1, variables), in its material axes."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Mean strain and stress (steps + 1, m), as plain tensor components in the file's order.

    At finite strain they are F and P. A column that a measured curve lacks is NaN.
    """

    notation: Notation
    strain: Array
    stress: Array
    extras: Mapping[str, Array] = field(default_factory=dict)
    """Time and temperature, where the case has them."""
    tangent: Array | None = None
    """The network's consistent tangent (steps + 1, m, m); Mandel at small strain."""
    leaves: LeafFields | None = None

    def __len__(self) -> int:
        return len(self.strain)

    def __getitem__(self, name: str) -> Array:
        """A column by its name: `curve["s11"]`."""
        return self.columns()[name]

    def columns(self) -> dict[str, Array]:
        """The columns that the curve has, by name."""
        names = self.notation.strain_names + self.notation.stress_names
        both = zip(names, np.hstack([self.strain, self.stress]).T, strict=True)
        known = {name: values for name, values in both if not np.isnan(values).all()}
        return known | {name: values[: len(self)] for name, values in self.extras.items()}

    def largest_strain(self) -> float:
        """The largest component of the strain, or of F − I."""
        return float(
            np.fmax.reduce(np.abs(self.strain - self.notation.undeformed), None, initial=0)
        )

    def widened(self, space: Notation) -> Curve:
        """A measurement of a few columns, which reads as 2D, in 3D if `space` is that."""
        complete = not np.isnan(np.hstack([self.strain, self.stress])).any()
        if complete or space.dim <= self.notation.dim or space.finite != self.notation.finite:
            return self
        places = [space.components.index(name) for name in self.notation.components]
        strain, stress = np.full((2, len(self), space.size), np.nan)
        strain[:, places], stress[:, places] = self.strain, self.stress
        return Curve(space, strain, stress, self.extras)

    def save(self, path: PathLike) -> None:
        write_table(path, {"step": np.arange(len(self))} | self.columns())

    @classmethod
    def load(cls, path: PathLike) -> Curve:
        """Read a computed curve, or a measured one with at least a strain and a stress column."""
        known = set(_EXTRAS).union(*map(_column_names, _NOTATIONS))
        table = read_table(path, lambda name: _own_name(name)[0] in known, "e11,s11 or F11,P11")
        columns = {_own_name(name)[0]: _own_name(name)[1] * own for name, own in table.items()}
        if len(columns) < len(table):
            raise InputError(f"{path}: two of the columns {', '.join(table)} mean the same")
        named = set(columns) - set(_EXTRAS)
        # A 2D curve may carry s33 or e33 as an extra column.
        through_thickness = {"s33", "p33"} if {"s33", "p33"} & named else {"e33", "f33"}
        fitting = [
            space
            for space in _NOTATIONS
            if named - (through_thickness if len(named) > 2 else set()) <= set(_column_names(space))
        ]
        if not fitting:
            raise InputError(f"{path}: mixes small-strain (e, s) and finite-strain (F, P) columns")
        space = fitting[0]
        missing = np.full(len(next(iter(columns.values()))), np.nan)
        values = np.column_stack([columns.get(name, missing) for name in _column_names(space)])
        strain, stress = np.hsplit(values, 2)
        if np.isnan(strain).all() or np.isnan(stress).all():
            raise InputError(f"{path}: needs a strain and a stress column, such as e11 and s11")
        return cls(space, strain, stress, {key: columns[key] for key in _EXTRAS if key in columns})


def save_solution(solve: Callable[[], Curve], path: PathLike) -> None:
    """Write the curve that `solve` returns or, if it fails, the steps that converged."""
    try:
        solve().save(path)
    except SolveError as error:
        if error.curve is None or len(error.curve) == 0:
            raise
        error.curve.save(path)
        raise SolveError(f"{error}; the converged steps are in {path}", error.curve) from None


def _own_name(name: str) -> tuple[str, float]:
    """Our name for a column such as sigma_xx, and the factor to it: γ is twice the shear strain."""
    match = re.fullmatch(r"(e|eps|epsilon|gamma|s|sig|sigma)_?([123xyz]{2})", name)
    if not match:
        return name, 1.0
    indices = "".join(sorted(match[2].translate(str.maketrans("xyz", "123"))))
    shear = match[1] == "gamma" and indices[0] != indices[1]
    return ("s" if match[1][0] == "s" else "e") + indices, 0.5 if shear else 1.0


def _column_names(space: Notation) -> list[str]:
    return [name.lower() for name in space.strain_names + space.stress_names]
