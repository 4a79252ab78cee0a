"""A case's `[[load]]` tables as segments: plain ones, repeated blocks, sines, and files."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dmn.base.errors import InputError, blaming, unknown_name
from dmn.base.schema import Count, NonNegative, Number, Positive, Record, canonical_keys
from dmn.base.tabular.table import bare_name, read_table
from dmn.data.cases.load import MAX_STEPS, NAMES, Segment, check_steps
from dmn.data.curves.columns import RATIOS

_COLUMNS = {name.lower(): name for name in (*NAMES, "time", "temperature")}
_TEMPERATURE_UNIT = r"(?i)(°|deg\.? ?)?[CFK]"


class _Block(Record):
    repeat: Count
    segments: list[Any]


class _File(Record):
    """A load path in a file. Each row is a segment of `steps` steps; its time counts from 0."""

    file: str
    columns: list[str] | None = None
    steps: Count = 1
    tolerance: NonNegative | None = None


class Sine(Record):
    """Sines about the present values, with the amplitudes in `sine`, and `steps` in a cycle."""

    sine: Annotated[dict[str, Number], Field(min_length=1)]
    frequency: Positive = 1.0
    cycles: Positive = 1.0
    steps: Annotated[Count, Field(ge=4)] = 40
    tolerance: NonNegative | None = None

    def segments(self) -> list[Segment]:
        amplitudes, count = canonical_keys(self.sine, NAMES), self.cycles * self.steps
        check_steps(math.ceil(min(count, 1e18)), max(MAX_STEPS.values()))
        if self.steps % 4 or not math.isclose(count, round(count)):
            raise InputError(
                "a cycle's steps must be a multiple of 4, to meet its peaks, and the cycles must "
                "end at a step"
            )
        changes = np.diff(np.sin(np.linspace(0, 2 * np.pi, self.steps + 1))).tolist()
        settings = {"time": 1 / (self.frequency * self.steps), "tolerance": self.tolerance}
        cycle = [
            Segment(**settings, **{f"d{name}": size * change for name, size in amplitudes.items()})
            for change in changes
        ]
        return (cycle * math.ceil(self.cycles))[: round(count)]


def segments_of(
    tables: Sequence[Segment | Mapping[str, Any]], folder: Path, first: bool = True
) -> list[Segment]:
    """Expand the tables, with files from `folder`. If `first`, a file's row at rest is step 0."""
    segments: list[Segment] = []
    for number, given in enumerate(tables, 1):
        if isinstance(given, Segment):
            segments.append(given)
            continue
        with blaming(f"load segment {number}"):
            if not isinstance(given, Mapping):
                raise InputError("expected a [[load]] table")
            keys = {str(key).strip().lower() for key in given}
            if keys & {"repeat", "segments"}:
                segments += _repeated(given, folder, len(segments))
            elif "sine" in keys:
                segments += Sine(**given).segments()
            elif "file" in keys:
                segments += _read(_File(**given), folder, first and not segments)
            else:
                segments.append(Segment(**given))
    return segments


def _repeated(given: Mapping[str, Any], folder: Path, before: int) -> list[Segment]:
    if len(given) != 2:
        raise InputError(
            "a block has only its count and its segments, as in repeat = 5, "
            "segments = [{ steps = 10, e11 = 0.01 }, { steps = 10, e11 = -0.01 }]"
        )
    block = _Block(**given)
    if not (once := segments_of(block.segments, folder, False)):
        raise InputError("the block has no segments")
    # The dimension is not known yet; `ramps` applies its limit.
    check_steps(before + len(once) * block.repeat, max(MAX_STEPS.values()))
    return once * block.repeat


def _read(spec: _File, folder: Path, first: bool) -> list[Segment]:
    path, wanted = folder / spec.file, [name.lower() for name in spec.columns or _COLUMNS]
    for name in wanted:
        if name not in _COLUMNS:
            raise unknown_name("column", name, _COLUMNS.values())

    def choose(titles: list[str]) -> list[tuple[str, int]]:
        names = map(bare_name, titles)
        return [(_COLUMNS[name], i) for i, name in enumerate(names) if name in wanted]

    table = read_table(path, choose, "time,e11,s22", ratios=RATIOS)
    columns = {name: column.values for name, column in table.items()}
    with blaming(path):
        if spec.columns and (absent := set(wanted) - set(map(str.lower, columns))):
            raise InputError(f"has no column '{min(absent)}'")
        # A misspelt component would otherwise be left free without a word.
        unknown = [] if spec.columns else [key for key in table.others if bare_name(key) != "step"]
        components = [name[1:] for name in columns if name in NAMES]
        if unknown or len(set(components)) < len(components):
            cause = f"the column '{unknown[0]}'" if unknown else "a strain and its stress"
            raise InputError(
                f'has {cause}; name those to prescribe, as in columns = ["time", "e11"]'
            )
        heat = table.get("temperature")
        if heat and first and heat.values[0] and re.fullmatch(_TEMPERATURE_UNIT, heat.unit):
            warnings.warn(
                f"{path}: '{heat.title}' starts at {heat.values[0]:g}, but a load's temperature is "
                "the rise above the stress-free one; if these are readings, subtract that",
                stacklevel=2,
            )
        if "time" in columns:
            columns["time"] = np.diff(columns["time"], prepend=0)
            if (back := columns["time"] < 0).any():
                raise InputError(f"the time, which counts from 0, falls in row {back.argmax() + 1}")
        numbers = np.transpose([*columns.values()]).tolist()
        rows = [dict(zip(columns, row, strict=True)) for row in numbers]
        at_rest = all(value == (name in ("F11", "F22", "F33")) for name, value in rows[0].items())
        settings = spec.model_dump(include={"steps", "tolerance"}, exclude_none=True)
        return [Segment(**row, **settings) for row in rows[first and at_rest and len(rows) > 1 :]]
