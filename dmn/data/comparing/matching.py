"""Matching the rows of two curves: by their steps, their time, or their load."""

import warnings
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array, Physics
from dmn.data.cases.case import Case
from dmn.data.cases.load import Ramps, anchors, each_step, prescribed_values, ramp_starts
from dmn.data.comparing.alignment import MAX_DISTANCE, NoCommonPath, align, driving_columns
from dmn.data.curves.curve import Curve

_SAME = 1e-4
"""Prescribed values count as equal within this share of their column's largest value."""
_NEEDS_TIME = (
    "the load holds still while the response moves, so curves in other steps can only be matched "
    "by time; give each a time column, for the same load"
)


class Match(NamedTuple):
    rows: Array
    """The reference's rows that lie on the other curve."""
    places: Array
    """The fractional row of the other curve at which each of them lies."""
    by_time: bool = False


def match_rows(reference: Curve, other: Curve, case: Case | None = None) -> Match:
    """Place the reference's rows on `other`, which solves the `case`, if any, perhaps in part."""
    if reference.notation != other.notation:
        raise InputError("the curves differ in dimension, or in small against finite strain")
    tables = _table(reference), _table(other)
    return _match_by_load(*tables, case, other) if case else _match_without_case(*tables)


def at(table: Array, places: Array) -> Array:
    """Interpolate a table linearly at fractional rows."""
    return np.column_stack([np.interp(places, np.arange(len(table)), col) for col in table.T])


def _table(curve: Curve) -> Array:
    """The strain from rest, the stress, the temperature and the time; NaN for what is absent."""
    absent = np.full(len(curve), np.nan)
    extras = [curve.extras.get(name, absent)[: len(curve)] for name in ("temperature", "time")]
    return np.column_stack([curve.strain - curve.notation.undeformed, curve.stress, *extras])


def _row_by_row(ref: Array, other: Array) -> Match:
    rows = np.arange(min(len(ref), len(other)))
    return Match(rows, rows.astype(float))


def _match_by_load(ref: Array, other: Array, case: Case, solution: Curve) -> Match:
    """Match along the values that the case prescribes. Time counts only if a law depends on it."""
    physics, path, extras = case.loading(solution.notation.dim)
    controlled, values = each_step(path).controlled, prescribed_values(path, physics)
    if path.anchored.any():
        # The prescribed values then differ between the curves, as each depends on its response.
        same_steps = _keeps_the_steps(ref, path, physics)
        return _row_by_row(ref, other) if same_steps else _match_without_case(ref, other)
    absent = np.full(len(values), np.nan)
    load = np.column_stack(
        [
            np.where(controlled, values / physics.scale - physics.undeformed, np.nan),
            np.where(controlled, np.nan, values / physics.scale),
            extras.get("temperature", absent),
            extras["time"] if case.laws.time_dependent else absent,
        ]
    )
    # A column counts if the load moves it, also back to zero from where the response took it.
    driven = np.column_stack([controlled, ~controlled, np.isfinite(load[:, -2:])])[: len(other)]
    sizes = np.fmax(_peaks(load), _peaks(np.where(driven, other, np.nan)))
    columns = (sizes > 0) & np.isfinite(ref).all(axis=0)
    if not columns.any():
        raise InputError("the curve has no column that its case's load drives; add one")
    if case.laws.time_dependent and not columns[-1] and len(ref) != len(load):
        still = (ramp_starts(path, physics) == path.target).all(axis=1)
        if (still & (path.duration > 0) & (np.diff(path.temperature, prepend=0) == 0)).any():
            raise InputError(_NEEDS_TIME)
    ref, other, load = (table[:, columns] / sizes[columns] for table in (ref, other, load))
    if len(ref) <= len(load) and _peaks(ref - load[: len(ref)]).max() < _SAME:
        return _row_by_row(ref, other)
    places = _places_on_ramps(ref, load, np.append(0, path.steps.cumsum()))
    if places is None:
        # A measurement misses the corners. The solution stands in for what is not prescribed.
        return Match(*align(ref, other), by_time=bool(columns[-1]))
    rows = np.flatnonzero(places <= len(other) - 1)
    if len(rows) < 2:
        raise NoCommonPath("the curve has no loaded row on its case's path; check load and units")
    return Match(rows, places[rows], by_time=bool(columns[-1]))


def _keeps_the_steps(ref: Array, path: Ramps, physics: Physics) -> bool:
    """Whether each ramp's last step has the load's value, given the curve's earlier response."""
    ends, m = path.steps.cumsum(), physics.size
    if not ends[0] < len(ref) <= ends[-1] + 1:
        return False
    reached = ends < len(ref)
    ends, controlled = ends[reached], path.strain_controlled[reached]
    columns = np.arange(m) + m * ~controlled
    values = ref[:, : 2 * m] + np.append(physics.undeformed, np.zeros(m))
    expected = path.target[reached] / physics.scale
    expected += path.anchored[reached] * values[anchors(path)[0][ends], columns]
    sizes = np.where(controlled, _peaks(ref[:, :m]).max(), _peaks(ref[:, m : 2 * m]).max())
    return not (np.abs(values[ends[:, None], columns] - expected) > _SAME * sizes).any()


def _places_on_ramps(ref: Array, load: Array, corners: Array) -> Array | None:
    """The fractional load step of each row, up to the load's end; None if a row is off the ramps.

    Each ramp starts from the curve's own values, as it does after a change of control.
    """
    if _peaks(ref[:1] - load[:1]).max() > _SAME:
        return None
    places = [0.0]
    for first, last in pairwise(corners):
        driven = np.isfinite(load[last])
        start, ramp = ref[len(places) - 1, driven], load[last, driven]
        if np.abs(ramp := ramp - start).max(initial=0) <= _SAME:
            continue
        # Looking at all the rows that are left, for each ramp, would take quadratic time.
        for count in (64, 4096, len(ref)):
            ahead = ref[len(places) : len(places) + count, driven]
            shares = (ahead - start) @ ramp / (ramp @ ramp)
            if len(arrived := np.flatnonzero(shares >= 1 - 1e-3 * _SAME)):
                break
        shares = shares[: arrived[0] + 1] if len(arrived) else shares
        off_ramp = ahead[: len(shares)] - start - np.outer(shares, ramp)
        if np.abs(off_ramp).max(initial=0) > _SAME or (np.diff(shares, prepend=0) < 0).any():
            return None
        if (beyond := shares > 1 + _SAME).any() and last < corners[-1]:
            return None
        places += np.round(first + np.minimum(shares[~beyond], 1) * (last - first), 9).tolist()
    return np.array(places)


def _match_without_case(ref: Array, other: Array) -> Match:
    """Row by row if the steps are the same, else by time, else along the strain and temperature."""
    m = (ref.shape[1] - 2) // 2
    shared = np.isfinite(np.vstack([ref, other])).all(axis=0)
    for kind, part in (("strain", shared[:m]), ("stress", shared[m : 2 * m])):
        if not part.any():
            raise InputError(f"the curves have no {kind} column in common")
    sizes = _peaks(ref) * shared
    floors = 1e-3 * np.repeat([sizes[:m].max(), sizes[m : 2 * m].max(), 0], [m, m, 1])
    moving = np.flatnonzero(sizes[:-1] > floors)
    first, second = (table[:, moving] / sizes[moving] for table in (ref, other))
    timed = sizes[-1] > 0 and all((np.diff(table[:, -1]) >= 0).all() for table in (ref, other))
    same = _row_by_row(ref, other)
    lag = np.abs(ref[same.rows, -1] - other[same.rows, -1]).max(initial=0) if timed else 0
    if lag <= _SAME * sizes[-1] and _same_steps(first, second):
        return same
    if timed:
        match = _match_by_time(ref[:, -1], other[:, -1], first, second)
        gaps = np.abs(first[match.rows] - at(second, match.places)).min(axis=1, initial=np.inf)
        if len(gaps) > 1 and gaps.max() <= MAX_DISTANCE:
            return match
    # The temperature is always prescribed, so it is scaled to outweigh the strain.
    strain, scale = np.flatnonzero(shared[:m]), 2 * (sizes[:m].max() or 1) / (sizes[-2] or np.inf)
    paths = [np.column_stack([t[:, strain], scale * np.nan_to_num(t[:, -2])]) for t in (ref, other)]
    _refuse_holds(paths[1], other[:, m : 2 * m][:, shared[m : 2 * m]])
    match = Match(*align(*paths))
    if timed:
        warnings.warn(
            "the curves differ in their load over time, so they are compared at equal strain",
            stacklevel=4,
        )
    return match


def _peaks(table: Array) -> Array:
    return np.fmax.reduce(np.abs(table), axis=0, initial=0)


def _same_steps(first: Array, second: Array) -> bool:
    """Whether the curves agree at the ends of ramps, and take equal steps in between.

    A prescribed column is the same in both, except on a ramp that starts from a response.
    """
    count = min(len(first), len(second))
    if count < 2 or not first.size:
        raise NoCommonPath("the curves have no strain path in common")
    pair = np.array([first[:count], second[:count]])
    agrees = np.abs(pair[1] - pair[0]) <= _SAME
    meets = (agrees & (np.diff(pair[0], axis=0, prepend=np.inf) != 0)).any(axis=1)
    meets[-1] |= len(first) == len(second) and agrees[-1].any()
    bent = np.abs(np.diff(pair, 2, axis=1)).max(axis=0) > 1e-3 * _SAME
    # For each row and column, the last row before it at which the column bends.
    bends = np.maximum.accumulate(np.arange(count)[:, None] * np.pad(bent, ((2, 0), (0, 0)))) - 1
    start = 0
    # Responses can meet by chance, so a meeting that ends no even ramp is passed over.
    for end in np.flatnonzero(meets)[1:]:
        if ((bends[end] <= start) & agrees[end]).any():
            start = end
    return bool(meets[0] and start == count - 1)


def _match_by_time(times: Array, other_times: Array, first: Array, second: Array) -> Match:
    """Rows at one instant (a sudden load) match in proportion; a single row takes the nearest."""
    slack = 1e-9 * times.max()
    rows = np.flatnonzero((times >= other_times[0] - slack) & (times <= other_times[-1] + slack))
    places = np.interp(times[rows], other_times, np.arange(len(other_times)))
    instants = times[rows, None] + [-slack, slack]
    runs, other_runs = np.searchsorted(times, instants), np.searchsorted(other_times, instants)
    for index in np.flatnonzero(other_runs[:, 1] > other_runs[:, 0] + 1):
        row, (run_start, run_end), (start, end) = rows[index], runs[index], other_runs[index]
        if run_end > run_start + 1:
            places[index] = np.interp(row, [run_start, run_end - 1], [start, end - 1])
        else:
            places[index] = start + np.linalg.norm(second[start:end] - first[row], axis=1).argmin()
    return Match(rows, places, by_time=True)


def _refuse_holds(path: Array, stress: Array) -> None:
    """Refuse a hold in which the stress changes. Each counts alone, as coarse gauges make many."""
    moves = np.diff(path[:, driving_columns(path)], axis=0).any(axis=1)
    starts = np.flatnonzero(np.append(True, moves))
    changes = np.maximum.reduceat(stress, starts) - np.minimum.reduceat(stress, starts)
    if changes.max() > MAX_DISTANCE * np.abs(stress).max():
        raise InputError(_NEEDS_TIME)
