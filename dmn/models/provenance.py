"""What a network's `meta` says of its origin and its errors, as typed records.

Other programs may keep anything in `meta`, so an entry that does not fit its record is ignored.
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
    """For a family: the fingerprints of all cells that it was fitted to in any way."""
    generator: dict[str, Any] = {}  # noqa: RUF012
    """The generator's settings that those cells have in common."""
    any_orientation: bool = False
    """Whether the data are of fibres in many directions."""
    fibre_axes: bool = False
    """Whether each of those fibres had its own axes. Otherwise all phases were isotropic."""
    turned: bool = False
    """Whether every point has the rotation of the whole cell, as after `seen_from`."""
    local_fibres: Direction | None = None
    isotropic: tuple[str, ...] = ()
    axial: tuple[str, ...] = ()
    fibre_phase: str | None = None
    """For a stack: these four are `in_cell`, `isotropic`, `axial` and `phase` of `Fibres`."""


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
        if (
            not (self.epoch or self.leaves)
            or len({len(column) for _, column in self if column}) > 1
        ):
            raise InputError("the history must be columns of one length")
        return self


class Calibration(Record):
    seed: int | None = None
    rounds: int | None = None
    cases: tuple[str, ...] = ()
    """Identifies the examples that the network was fitted to, or that told the fit when to stop."""


class ElasticCheck(Record):
    """Errors in compliance, or in conductivity, on one dataset."""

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
    """Each law's constants, as text to be shown."""
    random: bool = False
    """Whether the load paths are random ones."""
    p90_error: NonNegative | None = None
    errors: list[NonNegative] | None = None
    """The error on each path."""
    loads: list[str] | None = None
    """Identifies each path, whatever its steps."""
    unfinished: int = 0
    """How many paths the network could not follow to their end."""
    signature: list[list[Positive]] | None = None
    """The laws' moduli, from `validity.signature`. Earlier releases recorded this field and the
    next three only for coupled networks."""
    plane_stress: bool = False
    mismatch: NonNegative = 0.0
    """The largest difference between the phases' thermal strains."""
    rates: list[NonNegative] | None = None
    """The slowest and the fastest of the paths' `Curve.strain_rates`, if a law depends on time."""
    scatter: tuple[NonNegative, NonNegative] | None = None
    """For a family: the median and the largest difference between cells of equal parameters."""


class DnsErrors(Record):
    """The errors of the DNS that a network was fitted to, with one set of laws.

    They are estimated for one load, in the measure of a path's error; None means no estimate.
    """

    materials: str
    """Identifies the laws with all their constants."""
    mesh: NonNegative | None = None
    sample: NonNegative | None = None
    largest_mesh: NonNegative | None = None
    """For a family: the mesh error at its largest fraction; `mesh` is that in mid-range."""


class Reduction(Record):
    """How a coupled network was built."""

    target: NonNegative
    worst_error: NonNegative | None = None
    """The worst error on the random load paths that the network was then tested on."""
    paths: int | None = None
    stiffness_error: NonNegative | None = None
    """The error in stiffness with the cases' phases, which the network was fitted to."""
    field_errors: dict[str, NonNegative] = {}  # noqa: RUF012
    dynamic_errors: dict[str, NonNegative] = {}  # noqa: RUF012
    """With Prony series: the largest errors in the storage moduli and in tan δ, over frequency."""
    reference_error: NonNegative | None = None
    """If the search was given up: the reference model's median error on held-out paths."""

    @property
    def met(self) -> bool | None:
        return None if self.worst_error is None else self.worst_error <= self.target


class Provenance:
    """The records in a network's `meta`. Each is parsed when it is first asked for."""

    def __init__(self, meta: Mapping[str, Any], phases: int) -> None:
        self._meta, self._phases = meta, phases

    @cached_property
    def source(self) -> TrainingData:
        return _parsed(TrainingData, self._meta.get("data")) or TrainingData()

    @cached_property
    def training(self) -> Training:
        return _parsed(Training, self._meta) or Training()

    @cached_property
    def history(self) -> TrainingHistory | None:
        return _parsed(TrainingHistory, self._meta.get("history"))

    @cached_property
    def calibration(self) -> Calibration:
        return _parsed(Calibration, self._meta.get("calibration")) or Calibration()

    @cached_property
    def reduction(self) -> Reduction | None:
        return _parsed(Reduction, self._meta.get("reduction"))

    @cached_property
    def elastic(self) -> dict[str, ElasticCheck]:
        """The elastic errors, by the data's role: training or validation."""
        return self._by_role("errors")

    @cached_property
    def conduction(self) -> dict[str, ElasticCheck]:
        """The errors in conductivity, likewise."""
        return self._by_role("conduction_errors")

    @cached_property
    def checks(self) -> list[PathCheck]:
        return [
            check
            for check in self._listed(PathCheck, "checks")
            if len(check.moduli) == len(check.laws) == self._phases and min(check.moduli) > 0
        ]

    @cached_property
    def dns_errors(self) -> dict[str, DnsErrors]:
        """The DNS's errors, by their `materials`."""
        return {errors.materials: errors for errors in self._listed(DnsErrors, "dns_errors")}

    @property
    def contrast(self) -> float | None:
        """The largest contrast in the linear-elastic data that the network has an error for."""
        return max(filter(None, (check.contrast for check in self.elastic.values())), default=None)

    def _by_role(self, key: str) -> dict[str, ElasticCheck]:
        errors = self._meta.get(key)
        entries = errors.items() if isinstance(errors, dict) else ()
        return {name: check for name, entry in entries if (check := _parsed(ElasticCheck, entry))}

    def _listed(self, kind: type[_Kind], key: str) -> list[_Kind]:
        entries = self._meta.get(key)
        records = (_parsed(kind, entry) for entry in (entries if isinstance(entries, list) else ()))
        return [record for record in records if record]


def stored(record: Record) -> dict[str, Any]:
    """A record in the form that `meta` holds."""
    return record.model_dump(mode="json", exclude_defaults=True)


def _parsed(kind: type[_Kind], entry: Any) -> _Kind | None:
    if isinstance(entry, Mapping):
        with suppress(InputError):
            return kind(**{name: entry[name] for name in kind.model_fields if name in entry})
    return None
