"""What a network's `meta` says of its origin and its errors, as typed records.

Other programs may keep anything in `meta`, so what does not fit a record is passed over.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, Self, TypeVar

from pydantic import model_validator

from dmn.base.errors import InputError
from dmn.base.schema import NonNegative, Positive, Record
from dmn.laws.axes import Direction

_Kind = TypeVar("_Kind", bound=Record)


class TrainingData(Record):
    """The linear-elastic data that the network was fitted to."""

    cell: str | None = None
    fingerprint: str | None = None
    fibre_direction: Direction | None = None
    cells: tuple[str, ...] = ()
    """A family's, which it was fitted to in any way."""
    generator: dict[str, Any] = {}  # noqa: RUF012
    """The settings that those have in common."""
    any_orientation: bool = False
    """Whether they are of fibres in many directions, and of isotropic phases only."""
    turned: bool = False
    """Whether the points' rotations are all that of the whole cell, as `seen_from` makes them."""


class Training(Record):
    method: str | None = None
    seed: int | None = None
    depth: int | None = None
    best_start: int | None = None


class TrainingHistory(Record):
    """Mean errors, against the epoch or, without one, against the number of leaves."""

    epoch: list[float] | None = None
    leaves: list[float] | None = None
    training: list[float] | None = None
    validation: list[float] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.epoch or self.leaves) or len({len(own) for _, own in self if own}) > 1:
            raise InputError("the history must be columns of one length")
        return self


class Calibration(Record):
    seed: int | None = None
    rounds: int | None = None
    cases: tuple[str, ...] = ()
    """The marks of the examples that it was fitted to, or stopped on."""


class ElasticCheck(Record):
    """Errors in compliance on one dataset."""

    mean_error: NonNegative | None = None
    max_error: NonNegative | None = None
    samples: int | None = None
    contrast: NonNegative | None = None
    scatter: tuple[NonNegative, NonNegative] | None = None
    """For a family: the mean and the largest difference between cells of equal parameters."""


class PathCheck(Record):
    """Errors on load paths with one set of laws, as `Comparison.error` measures them.

    Release 0.1 wrote none of the fields from `materials` on, and measured the stress alone.
    """

    laws: list[str]
    moduli: list[NonNegative]
    """Each phase's least elastic modulus."""
    finite: bool
    strain: NonNegative
    """The largest strain component that was compared."""
    held_out: bool
    paths: list[str]
    median_error: NonNegative
    max_error: NonNegative
    strain_error: NonNegative
    median_error_before: NonNegative | None = None
    max_error_before: NonNegative | None = None
    materials: str | None = None
    """Identifies the laws with all their constants."""
    constants: list[str] | None = None
    """Each law's, to be shown."""
    random: bool = False
    """Whether the paths are random walks."""
    p90_error: NonNegative | None = None
    errors: list[NonNegative] | None = None
    """Of each path."""
    loads: list[str] | None = None
    """Identifies each path, whatever its steps."""
    unfinished: int = 0
    """How many paths the network could not follow to their end."""
    signature: list[list[Positive]] | None = None
    """Of the laws. Earlier releases kept it, and the next three, only for coupled networks."""
    plane_stress: bool = False
    mismatch: NonNegative = 0.0
    """The largest difference between the phases' thermal strains."""
    rates: list[NonNegative] | None = None
    """The slowest and the fastest of the paths' `Curve.strain_rates`, if a law depends on time."""
    scatter: tuple[NonNegative, NonNegative] | None = None
    """For a family: the median and the largest difference between cells of equal parameters."""


class DnsErrors(Record):
    """How far the DNS that a network follows is from the material, with one set of laws.

    They are estimates for one load, in the measure of a path's error; None where there is none.
    """

    materials: str
    """As in `PathCheck`."""
    mesh: NonNegative | None = None
    sample: NonNegative | None = None
    largest_mesh: NonNegative | None = None
    """For a family, whose `mesh` is in the middle of its ranges: at its largest fraction."""


class Reduction(Record):
    """How a coupled network was built."""

    target: NonNegative
    worst_error: NonNegative | None = None
    """On the random walks that it was then tested on."""
    paths: int | None = None
    stiffness_error: NonNegative | None = None
    """For the cases' own phases, which it was fitted to."""
    field_errors: dict[str, NonNegative] = {}  # noqa: RUF012

    @property
    def met(self) -> bool | None:
        return None if self.worst_error is None else self.worst_error <= self.target


class Provenance:
    """Each part is read when it is first asked for."""

    def __init__(self, meta: Mapping[str, Any], phases: int) -> None:
        self._meta, self._phases = meta, phases

    @cached_property
    def source(self) -> TrainingData:
        return _fitting(TrainingData, self._meta.get("data")) or TrainingData()

    @cached_property
    def training(self) -> Training:
        return _fitting(Training, self._meta) or Training()

    @cached_property
    def history(self) -> TrainingHistory | None:
        return _fitting(TrainingHistory, self._meta.get("history"))

    @cached_property
    def calibration(self) -> Calibration:
        return _fitting(Calibration, self._meta.get("calibration")) or Calibration()

    @cached_property
    def reduction(self) -> Reduction | None:
        return _fitting(Reduction, self._meta.get("reduction"))

    @cached_property
    def elastic(self) -> dict[str, ElasticCheck]:
        """By the data's role: training or validation."""
        errors = self._meta.get("errors")
        entries = errors.items() if isinstance(errors, dict) else ()
        return {name: own for name, entry in entries if (own := _fitting(ElasticCheck, entry))}

    @cached_property
    def checks(self) -> list[PathCheck]:
        entries = self._meta.get("checks")
        found = (_fitting(PathCheck, own) for own in (entries if isinstance(entries, list) else ()))
        return [
            own
            for own in found
            if own and len(own.moduli) == len(own.laws) == self._phases and min(own.moduli) > 0
        ]

    @cached_property
    def dns_errors(self) -> dict[str, DnsErrors]:
        """By their `materials`."""
        entries = self._meta.get("dns_errors")
        found = (_fitting(DnsErrors, own) for own in (entries if isinstance(entries, list) else ()))
        return {own.materials: own for own in found if own}

    @property
    def contrast(self) -> float | None:
        """The largest contrast in the linear-elastic data that the network has an error for."""
        return max((own.contrast for own in self.elastic.values() if own.contrast), default=None)


def stored(record: Record) -> dict[str, Any]:
    """A record as `meta` holds it."""
    return record.model_dump(mode="json", exclude_defaults=True)


def _fitting(kind: type[_Kind], entry: Any) -> _Kind | None:
    if isinstance(entry, Mapping):
        with suppress(InputError):
            return kind(**{name: entry[name] for name in kind.model_fields if name in entry})
    return None
