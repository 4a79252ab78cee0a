"""The rates, holds and temperatures of a case, which designed paths must cover."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.data.cases.case import Case
from dmn.data.cases.load import Ramps, known_targets, ramp_starts

_RATE_FACTOR = 3.0
"""A designed path may be this many times as fast or as slow as the case."""


class Pace(NamedTuple):
    times: Array
    """For each ramp that changes the load, the time that it would take over the load's range."""
    holds: Array
    """The durations for which the load is held constant."""
    thermal_ramps: int
    """How many ramps only change the temperature, before the loading starts."""
    start: tuple[float, float]
    """The duration of those thermal ramps, and the temperature after them."""
    temperatures: tuple[float, float]
    """The lowest and the highest temperature after the thermal ramps."""

    def ramp(self, length: float, rng: np.random.Generator) -> dict[str, float]:
        """Draw the time and temperature of a segment that covers `length` times the range."""
        settings = {}
        if len(self.times):
            positive, time = self.times[self.times > 0], 0.0
            if rng.choice(self.times) != 0:
                limits = np.log([positive.min() / _RATE_FACTOR, positive.max() * _RATE_FACTOR])
                time = length * np.exp(rng.uniform(*limits))
            settings["time"] = _rounded(time)
        if any(self.temperatures):
            settings["temperature"] = self._temperature_at(rng.uniform(-0.2, 1.2))
        return settings

    def hold(self, rng: np.random.Generator) -> list[dict[str, float]]:
        """If the case has holds, draw one to follow a segment, with a probability of one half."""
        if not len(self.holds) or rng.random() < 0.5:
            return []
        time = _rounded(rng.choice(self.holds) * _RATE_FACTOR ** rng.uniform(-1, 0.5))
        return [{"steps": 5, "time": time, "first_step": _rounded(time / 100)}]

    def thermal_segment(self) -> list[dict[str, float]]:
        if not self.thermal_ramps:
            return []
        timed = {"time": self.start[0]} if len(self.times) else {}
        return [{"steps": 6, "temperature": self.start[1], **timed}]

    def _temperature_at(self, share: float) -> float:
        low, high = self.temperatures
        return min(max(_rounded(low + share * (high - low)), low), high)


def _range_shares(path: Ramps, physics: Physics) -> Array:
    """The share of the load's range that each ramp covers; 1 if its start is not known."""
    held, anchored = path.strain_controlled, path.anchored > 0
    continued = np.roll(anchored, 1, 0) & (np.roll(held, 1, 0) == held)
    starts = np.where(anchored, continued * np.roll(path.target, 1, 0), ramp_starts(path, physics))
    sizes = np.abs(path.target - held * physics.undeformed * ~anchored)
    ranges = np.where(held, (held * sizes).max(), (~held * sizes).max())
    shares = np.abs(path.target - starts) / (ranges + 1e-300)
    return np.nan_to_num(shares, nan=1).max(axis=1).clip(max=2)


def pace_of(case: Case, dim: int) -> Pace:
    physics, path, _ = case.loading(dim)
    ends, held, shares = known_targets(path), path.strain_controlled, _range_shares(path, physics)
    moving, heating = shares > 1e-9, np.diff(path.temperature, prepend=0) != 0
    first = int(moving.argmax())
    thermal_ramps = first if first and path.temperature[first - 1] else 0
    temperature = np.append(0.0, path.temperature)[thermal_ramps:]
    times, holds = list(path.duration[moving] / shares[moving]), []
    constant = ~moving & ~heating & (path.duration > 0)
    for is_hold, rows in groupby(range(thermal_ramps, len(constant)), constant.__getitem__):
        if is_hold:
            hold = list(rows)
            holds.append(path.duration[hold].sum())
            # Creep strains the cell as a slow ramp does.
            times += holds[-1:] * bool(ends[hold[0], ~held[hold[0]]].any())
    timed = case.laws.time_dependent
    return Pace(
        np.array((times or [path.duration.sum()]) * timed),
        np.array(holds * timed),
        thermal_ramps,
        (float(path.duration[:thermal_ramps].sum()), float(temperature[0])),
        (float(temperature.min()), float(temperature.max())),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
