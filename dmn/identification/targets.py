"""A test as a fit sees it: a load, and the measured values that a prediction is compared with."""

import warnings
from collections.abc import Sequence

import numpy as np

from dmn.base.errors import InputError, SolveError, blaming
from dmn.base.physics import Array, Physics, mechanics
from dmn.data.cases.case import Case
from dmn.data.cases.specimens import strain_driven
from dmn.data.comparing.matching import at, match_rows
from dmn.data.curves.curve import Curve
from dmn.data.curves.smoothing import straight_pieces
from dmn.data.experiments import LATERAL_STRAIN, Experiment
from dmn.laws.base import failure_of, tables_of
from dmn.laws.failure import FAILURE_INDEX
from dmn.laws.phases import Laws
from dmn.models.interface import Model
from dmn.online.prediction import predict_as_far_as_possible

_LOADED = 0.03
"""A stress whose root mean square is below this share of the largest one's counts as zero."""
_LEAST_STEPS = 15
_FULL_WEIGHT_ROWS = 30
_NEWTON_TOLERANCE = 1e-20
"""Differences between curves need more digits than a coupled network usually has."""


def precise_curve(network: Model, case: Case) -> Curve:
    options = network.effort._replace(tolerance=_NEWTON_TOLERANCE, exact_tangent=False)
    curve, unconverged = predict_as_far_as_possible(network, case, options=options)
    if unconverged:
        raise SolveError(unconverged, curve)
    return curve


class Target:
    """`measured` has a column for each of `names`: strains from rest, and stresses."""

    def __init__(self, test: Experiment, case: Case, dim: int) -> None:
        self.name, self._zero_row = test.name, 0
        self._places: Array | None = None
        self.weight = 1.0
        self.skipped = 0
        """The number of rows that do not lie on the load of the test's case."""
        finite = test.case.finite if test.case else case.finite or test.curve.notation.finite
        physics = self.physics = mechanics(dim, finite)
        with blaming(test.name):
            self.curve = _in_regime(test.curve, physics)
            columns = _from_rest(self.curve, physics)
            if test.case:
                self.case, compared = _own_load(test, case), list(columns)
            else:
                compared = self._follow_strain(test, case, columns)
        self._all_names = physics.strain_names + physics.stress_names
        self._compare({name: columns[name] for name in compared})
        stress = np.fmax.reduce(np.abs(self.curve.stress), axis=1)
        self.broken = not test.unbroken and stress[-1] > stress.max() / 2

    def _compare(self, columns: dict[str, Array]) -> None:
        kinds = (self.physics.strain_names, self.physics.stress_names)
        whole = _from_rest(self.curve, self.physics)
        peaks = [max(np.abs(whole[n]).max() for n in kind if n in whole) for kind in kinds]
        scales = {name: peaks[name in kinds[1]] for name in columns}
        self.names = [name for name in columns if scales[name] > 0]
        if not self.names:
            raise InputError(f"{self.name}: its strain and its stress are zero throughout")
        self.measured = np.column_stack([columns[name] for name in self.names])
        self.scales = np.array([scales[name] for name in self.names])

    def _follow_strain(self, test: Experiment, case: Case, columns: dict[str, Array]) -> list[str]:
        """Make the load, and return the columns to compare."""
        physics = self.physics
        pairs = dict(zip(physics.stress_names, physics.strain_names, strict=True))
        sizes = {name: np.linalg.norm(columns[name]) for name in pairs if name in columns}
        ranked = sorted(sizes, key=sizes.__getitem__, reverse=True)
        loaded = [name for name in ranked if sizes[name] > _LOADED * sizes[ranked[0]]]
        if not loaded or any(pairs[name] not in columns for name in loaded):
            raise InputError(
                "a test follows its own strain, so it needs a stress that is not zero, and the "
                "strain along it; for another load, put it in a folder with its case"
            )
        driven = [pairs[name] for name in loaded]
        history = _history(test, case, len(self.curve))
        table = [*(columns[name] for name in driven), *history.values(), columns[loaded[0]]]
        ends, smooth = straight_pieces(np.transpose(table))
        strains = {name[1:]: smooth[:, k] for k, name in enumerate(driven)}
        history = dict(zip(history, smooth.T[len(driven) :], strict=False))
        if "time" in history:
            history["time"] = np.maximum.accumulate(history["time"].clip(0))
        if test.rate:
            history["time"] = np.abs(np.diff(smooth[:, 0], prepend=0)).cumsum() / test.rate
        if test.temperature is not None:
            history["temperature"] = np.full(len(ends), test.temperature)
        if (ratio := LATERAL_STRAIN[test.kind]) is not None:
            if "11" not in strains or not (physics.dim == 3 or case.laws.plane_stress):
                raise InputError(
                    f"a {test.kind} test needs a stress along axis 1, in 3D or plane stress"
                )
            strains.setdefault("22", ratio * strains["11"])
        steps = -(-_LEAST_STEPS // len(ends))
        segments, self._zero_row = strain_driven(physics, strains, **history, steps=steps)
        about = case.load_angle.model_dump(include={"about"}, exclude_unset=True)
        self.case = Case(case.laws, segments, angle=test.angle or 0.0, **about)
        pieces = np.interp(np.arange(len(self.curve)), ends, np.arange(len(ends)))
        self._places = self._zero_row + steps * (1 + pieces)
        normal = physics.strain_names[: physics.dim]
        return [*loaded, *(name for name in normal if name in columns and name[1:] not in strains)]

    def solve(self, network: Model, laws: Laws) -> Curve:
        with blaming(self.name):
            curve = precise_curve(network, self.case.with_laws(laws))
            if self._places is None:
                self._match(curve)
        return curve

    def _match(self, curve: Curve) -> None:
        """The rows lie along the load, so they are matched once for all constants."""
        match = match_rows(self.curve, curve, self.case)
        self.measured, self._places = self.measured[match.rows], match.places
        extras = {name: values[match.rows] for name, values in self.curve.extras.items()}
        self.skipped = len(self.curve) - len(match.rows)
        self.curve = Curve(
            self.physics, self.curve.strain[match.rows], self.curve.stress[match.rows], extras
        )

    def predicted(self, curve: Curve) -> Array:
        """The counterpart of `measured`."""
        assert self._places is not None
        table = np.hstack([curve.strain - curve.strain[self._zero_row], curve.stress])
        return at(table[:, [*map(self._all_names.index, self.names)]], self._places)

    def residuals(self, curve: Curve) -> Array:
        """(columns, rows), so scaled that their norm is the test's root-mean-square error."""
        return ((self.predicted(curve) - self.measured) / self.scales).T / len(self.measured) ** 0.5

    def expect(self, curve: Curve) -> None:
        """Take a prediction for the measurement, for a test that is only planned."""
        self.measured = self.predicted(curve)
        stresses = np.isin(self.names, self.physics.stress_names)
        self.scales[stresses] = np.abs(self.measured[:, stresses]).max()

    def last_index(self, curve: Curve) -> float:
        """The failure index at the test's end."""
        assert self._places is not None
        return float(at(curve[FAILURE_INDEX][:, None], self._places[-1:])[0, 0])


def balance(targets: Sequence[Target]) -> None:
    """Tests count equally, however many rows they have; but one of few rows counts by its rows."""
    full = min(max(len(target.curve) for target in targets), _FULL_WEIGHT_ROWS)
    for target in targets:
        target.weight = min(len(target.curve) / full, 1.0) ** 0.5


def _own_load(test: Experiment, case: Case) -> Case:
    assert test.case
    rotation = test.case.load_angle.model_dump(exclude_unset=True)
    rotation |= {} if test.angle is None else {"angle": test.angle}
    plane = test.case.laws.plane_stress if test.case.laws.names_plane else None
    return Case(case.laws, test.case.segments, plane, test.case.source, **rotation)


def _in_regime(curve: Curve, physics: Physics) -> Curve:
    curve = curve.widened(physics)
    if curve.notation.finite != physics.finite:
        raise InputError("one of the curve and the case is at small strain, the other at finite")
    if len(curve) < 2:
        raise InputError("a test needs two or more rows")
    return curve


def _from_rest(curve: Curve, physics: Physics) -> dict[str, Array]:
    names, columns = physics.strain_names + physics.stress_names, curve.columns()
    if curve.notation.dim > physics.dim:
        raise InputError("the curve is in 3D, but the network in 2D")
    rest = dict(zip(names, np.append(physics.undeformed, np.zeros(physics.size)), strict=True))
    return {name: columns[name] - rest[name] for name in names if name in columns}


def _history(test: Experiment, case: Case, rows: int) -> dict[str, Array]:
    """The curve's time and temperature, where the laws need them and the test gives no others."""
    extras, laws = test.curve.extras, case.laws.values()
    history: dict[str, Array] = {}
    timed = case.laws.time_dependent or any(x.rate for x in map(failure_of, laws) if x)
    if timed and not test.rate:
        if "time" not in extras:
            raise InputError(
                "a law depends on time; give a time column, or a rate as in @0,rate=0.01"
            )
        if (np.diff(time := extras["time"][:rows]) < 0).any():
            raise InputError("its time goes back; choose one test with --rows")
        history["time"] = time - min(time[0], 0)
    if test.temperature is None and "temperature" in extras:
        history["temperature"] = rises = extras["temperature"][:rows]
        if rises[0] and any(tables.stress_free for tables in map(tables_of, laws) if tables):
            warnings.warn(
                f"{test.name}: took its temperature, {rises[0]:g}, for the rise above the "
                "stress-free one; if it is not, give that rise, as in @0,temperature=40",
                stacklevel=2,
            )
    return history
