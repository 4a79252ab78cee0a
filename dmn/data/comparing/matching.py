"""Which moments of two curves belong together: by their steps, their time, or their load."""

import warnings
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array, Physics
from dmn.data.cases.case import Case
from dmn.data.cases.load import Ramps, anchors, each_step, prescribed_values, ramp_starts
from dmn.data.comparing.alignment import REACH, NoCommonPath, align, driving_columns
from dmn.data.curves.curve import Curve

_SAME = 1e-4
"""Prescribed values agree this well, as a share of their column's largest."""
_NEEDS_TIME = (
    "the load holds still while the response moves, so curves in other steps can only be matched "
    "by time; give each a time column, for the same load"
)


class Match(NamedTuple):
    rows: Array
    """The reference's rows that lie on the other curve."""
    places: Array
    """Their fractional rows there."""
    by_time: bool = False


def match_rows(reference: Curve, other: Curve, case: Case | None = None) -> Match:
    """With a `case`, `other` is a solution of it, perhaps one that ends early."""
    if reference.notation != other.notation:
        raise InputError("the curves differ in dimension, or in small against finite strain")
    tables = _table(reference), _table(other)
    return _match_by_load(*tables, case, other) if case else _match_unaided(*tables)


def at(table: Array, places: Array) -> Array:
    """A table's fractional rows."""
    return np.column_stack([np.interp(places, np.arange(len(table)), own) for own in table.T])


def _table(curve: Curve) -> Array:
    """The strain from rest, the stress, the temperature and the time; NaN for what is absent."""
    absent = np.full(len(curve), np.nan)
    extras = [curve.extras.get(name, absent)[: len(curve)] for name in ("temperature", "time")]
    return np.column_stack([curve.strain - curve.notation.undeformed, curve.stress, *extras])


def _row_by_row(given: Array, own: Array) -> Match:
    rows = np.arange(min(len(given), len(own)))
    return Match(rows, rows.astype(float))


def _match_by_load(given: Array, own: Array, case: Case, solution: Curve) -> Match:
    """Along what the case prescribes. Time counts only if a law depends on it."""
    physics, path, extras = case.loading(solution.notation.dim)
    controlled, values = each_step(path).controlled, prescribed_values(path, physics)
    if path.anchored.any():
        # Each curve then has its own prescribed values, as its own response anchors them.
        same = _keeps_the_steps(given, path, physics)
        return _row_by_row(given, own) if same else _match_unaided(given, own)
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
    driven = np.column_stack([controlled, ~controlled, np.isfinite(load[:, -2:])])[: len(own)]
    sizes = np.fmax(_sizes(load), _sizes(np.where(driven, own, np.nan)))
    columns = (sizes > 0) & np.isfinite(given).all(axis=0)
    if not columns.any():
        raise InputError("the curve has no column that its case's load drives; add one")
    if case.laws.time_dependent and not columns[-1] and len(given) != len(load):
        still = (ramp_starts(path, physics) == path.target).all(axis=1)
        if (still & (path.duration > 0) & (np.diff(path.temperature, prepend=0) == 0)).any():
            raise InputError(_NEEDS_TIME)
    given, own, load = (table[:, columns] / sizes[columns] for table in (given, own, load))
    if len(given) <= len(load) and _sizes(given - load[: len(given)]).max() < _SAME:
        return _row_by_row(given, own)
    places = _places_on_ramps(given, load, np.append(0, path.steps.cumsum()))
    if places is None:
        # A measurement misses the corners. The solution stands in for what is not prescribed.
        return Match(*align(given, own), by_time=bool(columns[-1]))
    rows = np.flatnonzero(places <= len(own) - 1)
    if len(rows) < 2:
        raise NoCommonPath("the curve has no loaded row on its case's path; check load and units")
    return Match(rows, places[rows], by_time=bool(columns[-1]))


def _keeps_the_steps(given: Array, path: Ramps, physics: Physics) -> bool:
    """Whether a curve has the load's values at each ramp's end, counted from its own anchors."""
    ends, m = path.steps.cumsum(), physics.size
    if not ends[0] < len(given) <= ends[-1] + 1:
        return False
    reached = ends < len(given)
    ends, held = ends[reached], path.strain_controlled[reached]
    columns = np.arange(m) + m * ~held
    values = given[:, : 2 * m] + np.append(physics.undeformed, np.zeros(m))
    expected = path.target[reached] / physics.scale
    expected += path.anchored[reached] * values[anchors(path)[0][ends], columns]
    sizes = np.where(held, _sizes(given[:, :m]).max(), _sizes(given[:, m : 2 * m]).max())
    return not (np.abs(values[ends[:, None], columns] - expected) > _SAME * sizes).any()


def _places_on_ramps(given: Array, load: Array, corners: Array) -> Array | None:
    """The steps of a computed curve's rows, as far as the load goes; None if it leaves the ramps.

    Each ramp starts from the curve's own values, as it does after a change of control.
    """
    if _sizes(given[:1] - load[:1]).max() > _SAME:
        return None
    places = [0.0]
    for first, last in pairwise(corners):
        driven = np.isfinite(load[last])
        start, ramp = given[len(places) - 1, driven], load[last, driven]
        if np.abs(ramp := ramp - start).max(initial=0) <= _SAME:
            continue
        # Looking at all the rows that are left, for each ramp, would take quadratic time.
        for count in (64, 4096, len(given)):
            rest = given[len(places) : len(places) + count, driven]
            shares = (rest - start) @ ramp / (ramp @ ramp)
            if len(arrived := np.flatnonzero(shares >= 1 - 1e-3 * _SAME)):
                break
        shares = shares[: arrived[0] + 1] if len(arrived) else shares
        aside = rest[: len(shares)] - start - np.outer(shares, ramp)
        if np.abs(aside).max(initial=0) > _SAME or (np.diff(shares, prepend=0) < 0).any():
            return None
        if (beyond := shares > 1 + _SAME).any() and last < corners[-1]:
            return None
        places += np.round(first + np.minimum(shares[~beyond], 1) * (last - first), 9).tolist()
    return np.array(places)


def _match_unaided(given: Array, own: Array) -> Match:
    """Row by row if the steps are the same, else by time, else along the strain and temperature."""
    m = (given.shape[1] - 2) // 2
    shared = np.isfinite(np.vstack([given, own])).all(axis=0)
    for kind, part in (("strain", shared[:m]), ("stress", shared[m : 2 * m])):
        if not part.any():
            raise InputError(f"the curves have no {kind} column in common")
    sizes = _sizes(given) * shared
    floors = 1e-3 * np.repeat([sizes[:m].max(), sizes[m : 2 * m].max(), 0], [m, m, 1])
    moving = np.flatnonzero(sizes[:-1] > floors)
    first, second = (table[:, moving] / sizes[moving] for table in (given, own))
    timed = sizes[-1] > 0 and all((np.diff(table[:, -1]) >= 0).all() for table in (given, own))
    same = _row_by_row(given, own)
    lag = np.abs(given[same.rows, -1] - own[same.rows, -1]).max(initial=0) if timed else 0
    if lag <= _SAME * sizes[-1] and _same_steps(first, second):
        return same
    if timed:
        match = _match_by_time(given[:, -1], own[:, -1], first, second)
        gaps = np.abs(first[match.rows] - at(second, match.places)).min(axis=1, initial=np.inf)
        if len(gaps) > 1 and gaps.max() <= REACH:
            return match
    # The temperature is always prescribed, so it is scaled to lead.
    strain, heat = np.flatnonzero(shared[:m]), 2 * (sizes[:m].max() or 1) / (sizes[-2] or np.inf)
    paths = [np.column_stack([t[:, strain], heat * np.nan_to_num(t[:, -2])]) for t in (given, own)]
    _refuse_holds(paths[1], own[:, m : 2 * m][:, shared[m : 2 * m]])
    match = Match(*align(*paths))
    if timed:
        warnings.warn(
            "the curves differ in their load over time, so they are compared at equal strain",
            stacklevel=4,
        )
    return match


def _sizes(table: Array) -> Array:
    return np.fmax.reduce(np.abs(table), axis=0, initial=0)


def _same_steps(first: Array, second: Array) -> bool:
    """Whether both meet wherever a load would make them, and ramp evenly in between.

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
    """Rows of one instant, as in a sudden load, meet in proportion; a lone one, the nearest."""
    slack = 1e-9 * times.max()
    rows = np.flatnonzero((times >= other_times[0] - slack) & (times <= other_times[-1] + slack))
    places = np.interp(times[rows], other_times, np.arange(len(other_times)))
    own_runs, runs = (
        np.searchsorted(own, times[rows, None] + [-slack, slack]) for own in (times, other_times)
    )
    for index in np.flatnonzero(runs[:, 1] > runs[:, 0] + 1):
        row, (own_start, own_end), (start, end) = rows[index], own_runs[index], runs[index]
        if own_end > own_start + 1:
            places[index] = np.interp(row, [own_start, own_end - 1], [start, end - 1])
        else:
            places[index] = start + np.linalg.norm(second[start:end] - first[row], axis=1).argmin()
    return Match(rows, places, by_time=True)


def _refuse_holds(path: Array, stress: Array) -> None:
    """Each stretch of standing still counts alone: a gauge's coarse digits make many short ones."""
    moves = np.diff(path[:, driving_columns(path)], axis=0).any(axis=1)
    starts = np.flatnonzero(np.append(True, moves))
    changes = np.maximum.reduceat(stress, starts) - np.minimum.reduceat(stress, starts)
    if changes.max() > REACH * np.abs(stress).max():
        raise InputError(_NEEDS_TIME)
