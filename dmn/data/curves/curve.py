"""Stress-strain curves and their CSV files."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, SolveError, warning_about
from dmn.base.notebook import Plottable, listed, short_repr
from dmn.base.physics import Array, Physics, mechanics
from dmn.base.tabular.table import Rows, write_table
from dmn.data.curves.columns import EXTRAS, NOTATIONS, Measures, column_names, read_columns
from dmn.data.curves.fracture import rows_before_fracture
from dmn.laws.failure import FAILURE_INDEX
from dmn.laws.state import Variable, by_name


@dataclass(frozen=True)
class LeafFields:
    """Each leaf's response at each step, as plain tensor components in the load's axes."""

    strain: Array
    """(steps + 1, leaves, m)"""
    stress: Array
    state: tuple[Array, ...]
    """For each leaf, its internal variables (steps + 1, variables) as the solver stores them."""
    variables: tuple[tuple[Variable, ...], ...] = ()

    def named_state(self, leaf: int) -> dict[str, Array]:
        """Each plain component (steps + 1,) of a leaf's internal variables, in the leaf's axes."""
        return by_name(self.variables[leaf], self.state[leaf])


def phase_columns(
    label: str, physics: Physics, strain: Array, stress: Array, state: Mapping[str, Array]
) -> dict[str, Array]:
    """A phase's mean strain, stress and state, as columns for a curve's `extras`."""
    names = physics.strain_names + physics.stress_names
    means = dict(zip(names, [*strain.T, *stress.T], strict=True))
    return {f"{name}_phase_{label}": values for name, values in {**means, **state}.items()}


class FractureWarning(UserWarning):
    """A measured curve goes on after its specimen broke."""


class _Deferred:
    """A field that may be given as a function, which is called when it is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type) -> Array | None:
        fields = {} if instance is None else vars(instance)
        if callable(given := fields.get(self._name)):
            fields[self._name] = given()
        return fields.get(self._name)

    def __set__(self, instance: object, value: Array | Callable[[], Array] | None) -> None:
        vars(instance)[self._name] = value


@dataclass(frozen=True, eq=False, repr=False)
class Curve(Plottable):
    """Mean strain and stress (steps + 1, m), as plain tensor components in the file's order.

    At finite strain they are F and P. A column that a measured curve lacks is NaN.
    """

    notation: Physics
    strain: Array
    stress: Array
    extras: Mapping[str, Array] = field(default_factory=dict)
    """Time and temperature, where the case has them, and any failure indices and phase's means."""
    tangent: _Deferred = _Deferred()
    """The network's consistent tangent (steps + 1, m, m); Mandel at small strain.

    For a step that was cut, it is the last substep's tangent.
    """
    leaves: LeafFields | None = None
    measures: Measures = Measures()  # noqa: RUF009
    """Whether a measured curve's strain and stress are nominal or true, if its titles say so."""

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"tangent": self.tangent}

    def __repr__(self) -> str:
        return short_repr(self, f"{len(self)} rows", f"columns {listed(self.columns())}")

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

    @property
    def failed_phase(self) -> str | None:
        """The label of the phase whose failure index has reached 1, if any."""
        prefix = f"{FAILURE_INDEX}_phase_"
        last = {
            name.removeprefix(prefix): values[len(self) - 1]
            for name, values in self.extras.items()
            if name.startswith(prefix)
        }
        return max(last, key=last.__getitem__) if max(last.values(), default=0) >= 1 else None

    def with_failure_rounded(self, tolerance: float) -> Curve:
        """The curve with an index of exactly 1 in its last row, if that is within the tolerance."""
        extras = {name: values.copy() for name, values in self.extras.items()}
        for name, values in extras.items():
            if name.startswith(FAILURE_INDEX) and abs(values[-1] - 1) <= tolerance:
                values[-1] = 1.0
        # Reading a deferred tangent would compute it.
        return replace(self, extras=extras, tangent=vars(self)["tangent"])

    def before_fracture(self) -> Curve:
        """A test of one stress without its rows from the specimen's break on; else the curve."""
        (loaded, *others), time = np.flatnonzero(~np.isnan(self.stress[0])), self.extras.get("time")
        test = np.nan_to_num(self.strain[:, loaded]), self.stress[:, loaded], time
        if others or not (kept := rows_before_fracture(*test)):
            return self
        extras = {name: values[:kept] for name, values in self.extras.items()}
        return replace(self, strain=self.strain[:kept], stress=self.stress[:kept], extras=extras)

    def largest_strain(self) -> float:
        """The largest component of the strain or, at finite strain, of U − I."""
        deformation = self.notation.deformation(self.strain)
        return float(np.fmax.reduce(np.abs(deformation), None, initial=0))

    def strain_rates(self) -> tuple[float, float] | None:
        """The largest strain divided by the whole time, and the fastest step's rate; or None."""
        dt = np.diff(self.extras.get("time", np.zeros(len(self)))[: len(self)])
        moves = np.fmax.reduce(np.abs(np.diff(self.strain, axis=0)), 1, initial=0)
        if not (timed := (dt > 0) & (moves > 0)).any():
            return None
        return self.largest_strain() / float(dt.sum()), float((moves[timed] / dt[timed]).max())

    def widened(self, space: Physics) -> Curve:
        """Convert a measured curve that lacks columns to 3D or finite strain, if `space` is so."""
        if not np.isnan(np.hstack([self.strain, self.stress])).any():
            return self
        if space.finite and not self.notation.finite:
            columns = _at_finite_strain(_lower(self.columns()), self.measures)
            finite = _from_columns(columns, mechanics(self.notation.dim, True), self.extras)
            return finite.widened(space)
        if space.dim <= self.notation.dim or space.finite != self.notation.finite:
            return self
        return _from_columns(_lower(self.columns()), space, self.extras, self.measures)

    def save(self, path: PathLike) -> None:
        write_table(path, {"step": np.arange(len(self))} | self.columns())

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        columns: Mapping[str, str | int] | None = None,
        rows: Rows = (None, None),
    ) -> Curve:
        """Read a computed curve, or a measured one with at least a strain and a stress column.

        `columns` chooses by title or number, as in {"e11": "Strain 1", "s11": "Force*20"}, and
        `rows` is the first and the last row to read, counted from one.
        """
        found, measures = read_columns(path, columns or {}, rows)
        extras = {name: found.pop(name) for name in EXTRAS if name in found}
        if found.keys() == {"f11", "s11"} and "s11" not in map(str.lower, columns or ()):
            # The file has a stretch, beside a stress that was guessed from its title's words.
            with warning_about(path):
                found = _at_finite_strain(found, measures._replace(strain="nominal"))
        # A 2D curve may carry s33 or e33 as an extra column.
        named = set(found)
        through_thickness = {"s33", "p33"} if {"s33", "p33"} & named else {"e33", "f33"}
        needed = named - through_thickness if len(named) > 2 else named
        fitting = [physics for physics in NOTATIONS if needed <= set(column_names(physics))]
        if not fitting:
            raise InputError(f"{path}: mixes small-strain (e, s) and finite-strain (F, P) columns")
        curve = _from_columns(found, fitting[0], extras, measures)
        if np.isnan(curve.strain).all() or np.isnan(curve.stress).all():
            raise InputError(f"{path}: needs a strain and a stress column, such as e11 and s11")
        if (kept := len(curve.before_fracture())) < len(curve):
            first = rows[0] or 1
            warnings.warn(
                f"{path}: the specimen seems to break after row {first + kept - 1}; leave the rest "
                f"out with --rows {first}:{first + kept - 1}, in `dmn compare` or `dmn curve`",
                FractureWarning,
                stacklevel=2,
            )
        return curve


def _lower(columns: Mapping[str, Array]) -> dict[str, Array]:
    return {name.lower(): values for name, values in columns.items()}


def _from_columns(
    columns: Mapping[str, Array],
    physics: Physics,
    extras: Mapping[str, Array],
    measures: Measures = Measures(),  # noqa: B008
) -> Curve:
    missing = np.full(len(next(iter(columns.values()))), np.nan)
    values = np.column_stack([columns.get(name, missing) for name in column_names(physics)])
    strain, stress = np.hsplit(values, 2)
    return Curve(physics, strain, stress, extras, measures=measures)


def _at_finite_strain(columns: Mapping[str, Array], measures: Measures) -> dict[str, Array]:
    """Convert a test's columns to F and P. Nominal strain is F − 1, and true strain is ln F."""
    if any(re.fullmatch(r"[es](12|13|23)", name) for name in columns):
        raise InputError("a shear test at finite strain needs columns such as F12 and P12")
    if not all(measures):
        warnings.warn(
            "took the measured strain and stress for nominal ones, F − 1 and P, where their "
            "titles do not say 'nominal' or 'true'",
            stacklevel=3,
        )
    found = dict(columns)
    for axis in ("11", "22", "33"):
        if (strain := found.pop(f"e{axis}", None)) is not None:
            found[f"f{axis}"] = np.exp(strain) if measures.strain == "true" else 1 + strain
        if (stress := found.pop(f"s{axis}", None)) is None:
            continue
        if measures.stress == "true":
            if f"f{axis}" not in found:
                raise InputError(f"the true stress s{axis} needs its strain, e{axis}, beside it")
            warnings.warn("took the true stress for P F, as at constant volume", stacklevel=3)
            stress = stress / found[f"f{axis}"]
        found[f"p{axis}"] = stress
    return found


def save_solution(solve: Callable[[], Curve], path: PathLike) -> Curve:
    """Write the curve that `solve` returns or, if it fails, the steps that converged."""
    try:
        curve = solve()
    except SolveError as error:
        if error.curve is None or len(error.curve) == 0:
            raise
        error.curve.save(path)
        raise SolveError(f"{error}; the converged steps are in {path}", error.curve) from None
    curve.save(path)
    return curve
