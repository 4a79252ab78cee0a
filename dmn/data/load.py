"""Load paths: segments that ramp strain or stress components linearly."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from dmn.base.errors import InputError, blaming
from dmn.base.notation import Array, Notation, notation
from dmn.base.schema import Count, NonNegative, Number, Record, canonical_keys

MAX_STEPS = {3: 10_000_000, 4: 5_000_000, 6: 2_000_000, 9: 1_000_000}
"""By the number of components. A longer curve, with its tangents, would not fit in 2 GB."""
_SMALL, _FINITE = notation(3), notation(3, True)
_NAMES = [*_SMALL.strain_names, *_SMALL.stress_names, *_FINITE.strain_names, *_FINITE.stress_names]


class Segment(Record):
    """A ramp to `targets` (plain tensor components by name) in `steps` equal steps.

    `time` is its duration, and `temperature` the rise above the stress-free temperature at its end.
    """

    steps: Count = 1
    time: NonNegative | None = None
    temperature: Number | None = None
    targets: dict[str, Number] = Field(default_factory=dict)

    def __init__(self, /, **values: Any) -> None:
        """Takes the keys of a `[[load]]` table: `Segment(steps=25, e11=0.01)`."""
        given = canonical_keys(values, ["steps", "time", "temperature", *_NAMES])
        targets = {name: given.pop(name) for name in _NAMES if name in given}
        super().__init__(**given, targets=targets)

    def table(self) -> dict[str, float]:
        return self.model_dump(exclude={"targets"}, exclude_none=True) | self.targets


class Ramps(NamedTuple):
    """A load path in the solvers' notation, a row for each segment."""

    steps: Array
    strain_controlled: Array
    target: Array
    """The strain or the stress at the segment's end, as `strain_controlled` says."""
    duration: Array
    temperature: Array


class Steps(NamedTuple):
    """A load path with a row for each step, from step 0."""

    controlled: Array
    """Whether the strain is prescribed, rather than the stress."""
    dt: Array
    temperature: Array


def is_finite_strain(segments: Sequence[Segment]) -> bool | None:
    """Whether the load names F and P, or e and s; None if it names neither."""
    kinds = {name[0] in "FP" for segment in segments for name in segment.targets}
    if len(kinds) > 1:
        raise InputError("the load mixes small-strain (e, s) and finite-strain (F, P) components")
    return kinds.pop() if kinds else None


def ramps(segments: Sequence[Segment], space: Notation) -> Ramps:
    """Resolve what each segment inherits from the one before."""
    if not segments:
        raise InputError("there is no load; add a [[load]] table, such as steps = 25, e11 = 0.01")
    if sum(segment.steps for segment in segments) > (most := MAX_STEPS[space.size]):
        raise InputError(f"the load has more than {most:,} steps, the limit here; use fewer")
    # Stress-free, except that off-diagonal F are held, which stops rigid rotation.
    controlled = (space.identity == 0) & space.finite
    target, temperature = np.zeros(space.size), 0.0
    table = []
    for number, segment in enumerate(segments, 1):
        controlled, target = controlled.copy(), target.copy()
        with blaming(f"load segment {number}"):
            _set_targets(segment.targets, space, controlled, target)
            if segment.temperature is not None:
                temperature = segment.temperature
            if temperature and space.finite:
                raise InputError("a temperature needs a small-strain load")
        duration = 1.0 if segment.time is None else segment.time
        table.append((segment.steps, controlled, target, duration, temperature))
    return Ramps(*map(np.array, zip(*table, strict=True)))


def _set_targets(
    named: Mapping[str, float], space: Notation, controlled: Array, target: Array
) -> None:
    for name, value in named.items():
        if name[1:] not in space.components:
            raise InputError(f"{name} is not a component in {space.dim}D")
        index = space.components.index(name[1:])
        strain, stress = space.strain_names[index], space.stress_names[index]
        if strain in named and stress in named:
            raise InputError(f"{strain} and {stress} are both given; control only one of them")
        controlled[index], target[index] = name == strain, value * space.scale[index]
    if space.finite:
        # A free stretch could still make det F positive, unless the prescribed ones forbid it.
        F = space.to_tensor(np.where(controlled, target, space.identity))
        known = controlled.all() or not target[space.identity == 0].any()
        if known and np.linalg.det(F) <= 0:
            raise InputError("det F must be positive; F11 is a stretch, so 1 means undeformed")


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


def ramp_starts(path: Ramps, space: Notation) -> Array:
    """What each segment ramps from. After a change of control, NaN: the response decides."""
    first = np.where(path.strain_controlled[0], space.undeformed, 0.0)
    unchanged = path.strain_controlled[1:] == path.strain_controlled[:-1]
    return np.vstack([first, np.where(unchanged, path.target[:-1], np.nan)])


def prescribed_values(path: Ramps, space: Notation) -> Array:
    """The prescribed strain or stress (steps + 1, m); NaN on a ramp whose start is not known."""
    starts = ramp_starts(path, space)
    values = [starts[:1]]
    for steps, start, end in zip(path.steps, starts, path.target, strict=True):
        values += [np.linspace(start, end, steps + 1)[1:-1], end[None]]
    return np.vstack(values)


def prescribes_stress(path: Ramps, step: int) -> bool:
    """Whether the segment that holds `step` ramps to a stress other than zero."""
    segment = np.searchsorted(path.steps.cumsum(), step)
    return bool(path.target[segment, ~path.strain_controlled[segment]].any())
