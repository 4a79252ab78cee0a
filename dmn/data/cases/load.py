"""Load paths: segments that ramp strain or stress components linearly."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from dmn.base.errors import InputError, blaming
from dmn.base.physics import Array, Physics, mechanics
from dmn.base.schema import Count, NonNegative, Number, Positive, Record, canonical_keys

MAX_STEPS = {3: 10_000_000, 4: 5_000_000, 6: 2_000_000, 9: 1_000_000}
"""The limit, by the number of components. A longer curve with its tangents would exceed 2 GB."""
_SMALL, _FINITE = mechanics(3), mechanics(3, True)
NAMES = [*_SMALL.strain_names, *_SMALL.stress_names, *_FINITE.strain_names, *_FINITE.stress_names]
_SETTINGS = ["steps", "time", "first_step", "tolerance", "temperature"]
DEFAULT_TOLERANCE = 5e-4
_NOTICEABLE_VOLUME_LOSS = 1e-3


class Segment(Record):
    """A ramp to `targets`, or by `increments`, in `steps` steps. Both are plain tensor components.

    `time` is its duration, and `temperature` the rise above the stress-free temperature at its end.
    The steps are equal, unless they end at times spaced logarithmically from `first_step`. Where a
    law depends on time, they are cut until the response is straight to `tolerance`; 0 cuts none.
    """

    steps: Count = 1
    time: NonNegative | None = None
    temperature: Number | None = None
    targets: dict[str, Number] = Field(default_factory=dict)
    increments: dict[str, Number] = Field(default_factory=dict)
    first_step: Positive | None = None
    tolerance: NonNegative | None = None

    def __init__(self, /, **values: Any) -> None:
        """Takes the keys of a `[[load]]` table: `Segment(steps=25, e11=0.01, ds22=5)`."""
        given = canonical_keys(values, [*_SETTINGS, *NAMES, *(f"d{name}" for name in NAMES)])
        targets = {name: given.pop(name) for name in NAMES if name in given}
        increments = {name: given.pop(f"d{name}") for name in NAMES if f"d{name}" in given}
        super().__init__(**given, targets=targets, increments=increments)
        if self.first_step and not (self.steps > 1 and self.first_step < (self.time or 0)):
            raise InputError("first_step needs a longer time, and two or more steps")

    def table(self) -> dict[str, float]:
        settings = self.model_dump(include=set(_SETTINGS), exclude_none=True)
        return settings | self.targets | {f"d{name}": by for name, by in self.increments.items()}


class Ramps(NamedTuple):
    """A load path in the solvers' notation, a row for each ramp in equal steps."""

    steps: Array
    strain_controlled: Array
    target: Array
    """The strain or the stress at the ramp's end, as `strain_controlled` says; see `anchored`."""
    anchored: Array
    """This share of the component's value at its last change of control is added to `target`."""
    duration: Array
    temperature: Array
    tolerance: Array


class Steps(NamedTuple):
    """A load path with a row for each step, from step 0."""

    controlled: Array
    """Whether the strain is prescribed, rather than the stress."""
    dt: Array
    temperature: Array


def is_finite_strain(segments: Sequence[Segment]) -> bool | None:
    """Whether the load names F and P, or e and s; None if it names neither."""
    names = (name for segment in segments for name in segment.targets | segment.increments)
    kinds = {name[0] in "FP" for name in names}
    if len(kinds) > 1:
        raise InputError("the load mixes small-strain (e, s) and finite-strain (F, P) components")
    return kinds.pop() if kinds else None


def ramps(
    segments: Sequence[Segment], physics: Physics, timed: bool = False, shell: bool = False
) -> Ramps:
    """Resolve what each segment inherits from earlier ones. With `timed`, laws depend on time.

    A `shell` is 3D, and in plane stress.
    """
    if not segments:
        raise InputError("there is no load; add a [[load]] table, such as steps = 25, e11 = 0.01")
    check_steps(sum(segment.steps for segment in segments), MAX_STEPS[physics.size])
    # Components start stress-free, but the off-diagonal ones of F are held to stop rigid rotation.
    free = physics.free_in_a_shell & shell
    controlled = (physics.identity == 0) & physics.finite & ~free
    end, temperature, tolerance = np.zeros((2, physics.size)), 0.0, timed * DEFAULT_TOLERANCE
    table: list[tuple[Any, ...]] = []
    for number, segment in enumerate(segments, 1):
        with blaming(f"load segment {number}"):
            before, controlled = controlled, _controls(segment, physics, controlled)
            start = np.where(controlled == before, end, [[0.0], [1.0]])
            if number == 1:
                start = np.array([controlled * physics.undeformed, np.zeros(physics.size)])
            end = _ramp_end(segment, physics, controlled, start)
            if controlled[free].any() or end[0, free].any():
                raise InputError('plane = "stress" frees 33, 23 and 13, so leave those out')
        start_temperature = temperature
        temperature = temperature if segment.temperature is None else segment.temperature
        tolerance = tolerance if segment.tolerance is None else timed * segment.tolerance
        duration = 1.0 if segment.time is None else segment.time
        if segment.first_step is None:
            table.append((segment.steps, controlled, *end, duration, temperature, tolerance))
            continue
        times = np.geomspace(segment.first_step, duration, segment.steps)
        for share, dt in zip(times / duration, np.diff(times, prepend=0), strict=True):
            target = end - (1 - share) * (end - start)
            rise = temperature - (1 - share) * (temperature - start_temperature)
            table.append((1, controlled, *target, dt, rise, tolerance))
    path = Ramps(*map(np.array, zip(*table, strict=True)))
    if physics.finite:
        _warn_of_volume_loss(path, physics)
    return path


def _warn_of_volume_loss(path: Ramps, physics: Physics) -> None:
    """Within a step a body rotates rigidly, but the steps of a ramp lie on a straight line in F."""
    ends = np.array([ramp_starts(path, physics), known_targets(path)])
    known = path.strain_controlled.all(axis=1) & np.isfinite(ends).all(axis=(0, 2))
    F = physics.to_tensor(ends[:, known & (path.steps > 1)])
    lost = 1 - np.linalg.det(F.mean(axis=0)) / np.sqrt(np.linalg.det(F).prod(axis=0))
    if lost.max(initial=0) > _NOTICEABLE_VOLUME_LOSS:
        warnings.warn(
            f"a load segment turns the body, but its steps lie on a straight line in F, and so "
            f"squeeze its volume by {100 * lost.max():.2g} % halfway; for a rigid rotation, give "
            "each step's F as a segment of one step",
            stacklevel=5,
        )


def check_steps(count: int, most: int) -> None:
    if count > most:
        raise InputError(f"the load has more than {most:,} steps, the limit here; use fewer")


def _controls(segment: Segment, physics: Physics, before: Array) -> Array:
    controlled, keys = before.copy(), dict[str, str]()
    for key in [*segment.targets, *(f"d{name}" for name in segment.increments)]:
        if (component := key[-2:]) not in physics.components:
            raise InputError(f"{key} is not a component in {physics.dim}D")
        if keys.setdefault(component, key) != key:
            raise InputError(
                f"{keys[component]} and {key} are both given; control only one of them"
            )
        controlled[physics.components.index(component)] = key[-3:] in physics.strain_names
    return controlled


def _ramp_end(segment: Segment, physics: Physics, controlled: Array, start: Array) -> Array:
    """The ramp's `target` and `anchored`, stacked as two rows like those of `start`."""
    end = start.copy()
    for name, value in (segment.targets | segment.increments).items():
        index = physics.components.index(name[1:])
        end[:, index] *= name in segment.increments
        end[0, index] += value * physics.scale[index]
    if physics.finite and not end[1].any():
        # A free stretch could still make det F positive, unless the prescribed ones forbid it.
        F = physics.to_tensor(np.where(controlled, end[0], physics.identity))
        known = controlled.all() or not end[0, physics.identity == 0].any()
        if known and np.linalg.det(F) <= 0:
            raise InputError("det F must be positive; F11 is a stretch, so 1 means undeformed")
    return end + 0.0


def cut_short(path: Ramps, physics: Physics, step: int, share: float) -> Ramps:
    """The path as far as that share of the way through a step, which is then its last."""
    ramp = int(np.searchsorted(path.steps.cumsum(), step))
    steps, controlled, *end, duration, temperature, tolerance = (part[ramp] for part in path)
    start, heat = np.array([controlled * physics.undeformed, np.zeros(physics.size)]), 0.0
    if ramp:
        last, heat = np.array([path.target, path.anchored])[:, ramp - 1], path.temperature[ramp - 1]
        start = np.where(controlled == path.strain_controlled[ramp - 1], last, [[0.0], [1.0]])
    whole = step - 1 - path.steps[:ramp].sum()
    table = [*zip(*(part[:ramp] for part in path), strict=True)]
    for count, length, done in ((whole, whole, whole), (1, share, whole + share)):
        target = start + done / steps * (np.array(end) - start)
        rise, dt = heat + done / steps * (temperature - heat), duration * length / steps
        table += [(count, controlled, *target, dt, rise, tolerance)] * bool(count)
    return Ramps(*map(np.array, zip(*table, strict=True)))


def history(path: Ramps) -> tuple[Array, Array]:
    """Time and temperature at every step, from step 0."""
    ends = np.concatenate([[0], np.cumsum(path.steps)])
    steps = np.arange(ends[-1] + 1)
    return (
        np.interp(steps, ends, np.concatenate([[0], np.cumsum(path.duration)])),
        np.interp(steps, ends, np.concatenate([[0], path.temperature])),
    )


def each_step(path: Ramps) -> Steps:
    time, temperature = history(path)
    controlled = path.strain_controlled.repeat(path.steps, axis=0)
    return Steps(np.vstack([controlled[:1], controlled]), np.diff(time, prepend=0), temperature)


def known_targets(path: Ramps) -> Array:
    """Each ramp's target, or NaN where that depends on the response."""
    return np.where(path.anchored == 0, path.target, np.nan)


def ramp_starts(path: Ramps, physics: Physics) -> Array:
    """Each ramp's starting value. After a change of control that is unknown, and so NaN."""
    first = np.where(path.strain_controlled[0], physics.undeformed, 0.0)
    unchanged = path.strain_controlled[1:] == path.strain_controlled[:-1]
    return np.vstack([first, np.where(unchanged, known_targets(path)[:-1], np.nan)])


def prescribed_values(path: Ramps, physics: Physics) -> Array:
    """The prescribed strain or stress (steps + 1, m); NaN on a ramp whose start is not known."""
    starts = ramp_starts(path, physics)
    values = [starts[:1]]
    for steps, start, end in zip(path.steps, starts, known_targets(path), strict=True):
        values += [np.linspace(start, end, steps + 1)[1:-1], end[None]]
    return np.vstack(values)


def anchors(path: Ramps) -> tuple[Array, Array]:
    """For each step and component, from step 0: the step of its last change of control, and the
    share of the response at that step which is part of the prescribed value."""
    controlled, first = path.strain_controlled, path.steps.cumsum() - path.steps
    changed = np.vstack([controlled[:1], controlled[:-1]]) != controlled
    start = np.where(changed, 1.0, np.vstack([0 * path.anchored[:1], path.anchored[:-1]]))
    ramp = np.append(0, np.arange(len(first)).repeat(path.steps))
    done = ((np.arange(len(ramp)) - first[ramp]) / path.steps[ramp])[:, None]
    step = np.maximum.accumulate(changed * first[:, None])[ramp]
    return step, (1 - done) * start[ramp] + done * path.anchored[ramp]


def prescribes_stress(path: Ramps, step: int) -> bool:
    """Whether the ramp that holds `step` goes to a stress other than zero."""
    ramp = np.searchsorted(path.steps.cumsum(), step)
    return bool(known_targets(path)[ramp, ~path.strain_controlled[ramp]].any())
