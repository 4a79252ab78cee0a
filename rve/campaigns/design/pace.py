"""The rates, holds and temperatures of a case, for designed paths to cover."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.data.cases.case import Case
from dmn.data.cases.load import Ramps, known_targets, ramp_starts

_BEYOND = 3.0
"""How much faster and slower than the case a path may go."""


class Pace(NamedTuple):
    times: Array
    """For each ramp that moves, the time that it would take over the whole range."""
    holds: Array
    """The durations for which the load stands still."""
    prelude: int
    """How many ramps only change the temperature, before the loading starts."""
    start: tuple[float, float]
    """The time that those take, and the temperature after them."""
    temperatures: tuple[float, float]
    """The lowest and the highest from then on."""

    def ramp(self, length: float, rng: np.random.Generator) -> dict[str, float]:
        """The time and the temperature of a segment over that share of the range."""
        settings = {}
        if len(self.times):
            finite, sudden = self.times[self.times > 0], rng.choice(self.times) == 0
            ends = (
                np.log([finite.min() / _BEYOND, finite.max() * _BEYOND]) if not sudden else [0, 0]
            )
            settings["time"] = _rounded(0.0 if sudden else length * np.exp(rng.uniform(*ends)))
        if any(self.temperatures):
            settings["temperature"] = self._within(rng.uniform(-0.2, 1.2))
        return settings

    def hold(self, rng: np.random.Generator) -> list[dict[str, float]]:
        """After half of the segments, if the case has holds."""
        if not len(self.holds) or rng.random() < 0.5:
            return []
        time = _rounded(rng.choice(self.holds) * _BEYOND ** rng.uniform(-1, 0.5))
        return [{"steps": 5, "time": time, "first_step": _rounded(time / 100)}]

    def opening(self) -> list[dict[str, float]]:
        if not self.prelude:
            return []
        timed = {"time": self.start[0]} if len(self.times) else {}
        return [{"steps": 6, "temperature": self.start[1], **timed}]

    def _within(self, share: float) -> float:
        low, high = self.temperatures
        return min(max(_rounded(low + share * (high - low)), low), high)


def _shares(path: Ramps, physics: Physics) -> Array:
    """Of the load's range, that each ramp covers. One from an unknown response may cover it all."""
    held, anchored = path.strain_controlled, path.anchored > 0
    continued = np.roll(anchored, 1, 0) & (np.roll(held, 1, 0) == held)
    starts = np.where(anchored, continued * np.roll(path.target, 1, 0), ramp_starts(path, physics))
    sizes = np.abs(path.target - held * physics.undeformed * ~anchored)
    ranges = np.where(held, (held * sizes).max(), (~held * sizes).max())
    shares = np.abs(path.target - starts) / (ranges + 1e-300)
    return np.nan_to_num(shares, nan=1).max(axis=1).clip(max=2)


def pace_of(case: Case, dim: int) -> Pace:
    physics, path, _ = case.loading(dim)
    ends, held, shares = known_targets(path), path.strain_controlled, _shares(path, physics)
    moving, heating = shares > 1e-9, np.diff(path.temperature, prepend=0) != 0
    first = int(moving.argmax())
    prelude = first if first and path.temperature[first - 1] else 0
    heat = np.append(0.0, path.temperature)[prelude:]
    times, holds = list(path.duration[moving] / shares[moving]), []
    still = ~moving & ~heating & (path.duration > 0)
    for is_hold, rows in groupby(range(prelude, len(still)), still.__getitem__):
        if is_hold:
            own = list(rows)
            holds.append(path.duration[own].sum())
            # Creep strains the cell as a slow ramp does.
            times += holds[-1:] * bool(ends[own[0], ~held[own[0]]].any())
    timed = case.laws.time_dependent
    return Pace(
        np.array((times or [path.duration.sum()]) * timed),
        np.array(holds * timed),
        prelude,
        (float(path.duration[:prelude].sum()), float(heat[0])),
        (float(heat.min()), float(heat.max())),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
