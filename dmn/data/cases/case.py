"""A case: the phases' laws and a load path. The same case drives the DNS and the network."""

from __future__ import annotations

import hashlib
import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from dmn.base.disk.files import PathLike, read_bytes, write_text
from dmn.base.errors import InputError, blaming, check_version, unknown_name
from dmn.base.notebook import Plottable, given_or_loaded, listed, short_repr
from dmn.base.physics import Array, Physics, mechanics
from dmn.base.schema import canonical_keys, read_toml
from dmn.data.cases.angle import LoadAngle
from dmn.data.cases.load import Ramps, Segment, cut_short, history, is_finite_strain, ramps
from dmn.data.cases.load_blocks import segments_of
from dmn.data.cases.plausibility import unit_warnings
from dmn.laws.base import Law
from dmn.laws.mixture import Mixture
from dmn.laws.phases import HasPhases, Laws
from dmn.laws.registry import (
    check_can_be_saved,
    code_without_file,
    law_files,
    law_from_table,
    law_to_table,
    short_name,
    without_failure,
)

VERSION = 1


class Loading(NamedTuple):
    """A case's load path for one dimension."""

    notation: Physics
    ramps: Ramps
    extras: dict[str, Array]
    """Time and temperature at each step, if the case names them or a law depends on time."""

    def cut_short(self, step: int, share: float) -> Loading:
        """The load as far as that share of the way through a step, which is then its last."""
        path = cut_short(self.ramps, self.notation, step, share)
        named = dict(zip(("time", "temperature"), history(path), strict=True))
        return Loading(self.notation, path, {name: named[name] for name in self.extras})


class Case(Plottable):
    """Laws by phase label, and load segments (`Segment`s, or the tables of a case file).

    The load's axes are the cell's, rotated anticlockwise by `angle` degrees `about` an axis, which
    is z by default. Results are in the load's axes.
    """

    def __init__(
        self,
        laws: Mapping[str, Law],
        segments: Sequence[Segment | Mapping[str, Any]] = (),
        plane_stress: bool | None = None,
        source: PathLike | None = None,
        *,
        angle: float = 0.0,
        about: Any = None,
    ) -> None:
        # Cases with the same laws then share the solver's tables.
        self._laws = (
            laws if isinstance(laws, Laws) and plane_stress is None else Laws(laws, plane_stress)
        )
        self._segments = tuple(segments_of(segments, Path()))
        axis = {} if about is None else {"about": about}
        self.load_angle = self.turn = LoadAngle(angle=angle, **axis)  # `turn` is its released name.
        named = is_finite_strain(self._segments)
        self.finite = any(law.finite for law in laws.values()) if named is None else named
        self.source = source
        self._loadings: dict[int, Loading] = {}

    def __repr__(self) -> str:
        laws = listed(f"{label} ({short_name(law)})" for label, law in self.laws.items())
        steps = sum(segment.steps for segment in self.segments)
        regime = f"{steps} steps at {'finite' if self.finite else 'small'} strain"
        return short_repr(self, f"phases {laws}", regime if steps else "no load")

    @property
    def laws(self) -> Laws:
        return self._laws

    @property
    def segments(self) -> tuple[Segment, ...]:
        return self._segments

    @property
    def largest_temperature(self) -> float:
        return max((abs(segment.temperature or 0.0) for segment in self.segments), default=0.0)

    @property
    def duration(self) -> float:
        return sum(1.0 if segment.time is None else segment.time for segment in self.segments)

    @classmethod
    def load(cls, path: PathLike) -> Case:
        with blaming(path):
            return cls.from_table(read_toml(path), Path(path).parent, path)

    @classmethod
    def from_table(cls, table: Any, folder: Path, source: PathLike | None = None) -> Case:
        """Build a case from a file's content. Users' law files are looked for in `folder`."""
        keys = ["version", "title", "plane", "angle", "about", "phases", "load"]
        table = canonical_keys(table, keys)
        check_version("case", table.get("version", VERSION), VERSION)
        plane = str(table.get("plane", "strain")).lower()
        if plane not in ("strain", "stress"):
            raise unknown_name("plane", plane, ["strain", "stress"])
        if not isinstance(table.get("phases"), dict) or not table["phases"]:
            raise InputError('there are no phases; add tables such as [phases.1], law = "elastic"')
        laws = {}
        for label, constants in table["phases"].items():
            with blaming(f"phases.{label}"):
                laws[label] = law_from_table(constants, folder)
        segments = table.get("load", [])
        segments = segments_of(segments if isinstance(segments, list) else [segments], folder)
        axes = {key: table[key] for key in ("angle", "about") if key in table}
        case = cls(laws, segments, plane == "stress" if "plane" in table else None, source, **axes)
        for warning in unit_warnings(case.laws, case.segments):
            warnings.warn(warning, stacklevel=3)
        return case

    def along(
        self,
        strain: Any,
        *,
        finite: bool | None = None,
        time: Any = None,
        temperature: Any = None,
        tolerance: float | None = 0.0,
    ) -> Case:
        """A case with the same laws and a step to each row of `strain`, given as in a `Curve`.

        `time` and `temperature` have a value for each row. A first row at rest is step 0. By
        default no step is cut for accuracy, as none is in a `Composite`.
        """
        strain, finite = np.asarray(strain, float), self.finite if finite is None else finite
        physics = mechanics(2 if strain.shape[1:] == (mechanics(2, finite).size,) else 3, finite)
        if not (strain.shape[1:] == (physics.size,) and np.isfinite(strain).all()):
            raise InputError("the strain needs a row for each step, with every component")
        columns = dict(zip(physics.strain_names, strain.T, strict=True))
        for name, values in {"time": time, "temperature": temperature}.items():
            if values is not None:
                if np.shape(values) != strain.shape[:1]:
                    raise InputError(f"the {name} needs a value for each row of the strain")
                columns[name] = np.diff(values, prepend=0) if name == "time" else np.array(values)
        if time is None and self.laws.time_dependent:
            raise InputError("a law depends on time, so each row of the strain needs a time")
        rows = np.array([*columns.values()], float).T
        rest = np.pad(physics.undeformed, (0, len(columns) - strain.shape[1]))
        # A rotated F = I has round-off.
        at_rest = len(rows) > 1 and np.allclose(rows[0], rest, rtol=0, atol=1e-14 * finite)
        segments = [dict(zip(columns, row, strict=True)) for row in rows[int(at_rest) :].tolist()]
        if self.laws.time_dependent and tolerance is not None:
            segments[0]["tolerance"] = tolerance
        return self.with_load(segments)

    def with_load(self, segments: Sequence[Segment | Mapping[str, Any]]) -> Case:
        """A case with the same laws and angle, and with this load."""
        rotation = self.load_angle.model_dump(exclude_unset=True)
        return Case(self.laws, segments, source=self.source, **rotation)

    def with_laws(self, laws: Mapping[str, Law]) -> Case:
        """A case with the same load, angle and plane, and with these laws."""
        plane = self.laws.plane_stress if self.laws.names_plane else None
        rotation = self.load_angle.model_dump(exclude_unset=True)
        if not (isinstance(laws, Laws) and laws.plane_stress == self.laws.plane_stress):
            laws = Laws(dict(laws), plane)
        case = Case(laws, self.segments, source=self.source, **rotation)
        if (case.finite, case.laws.time_dependent) == (self.finite, self.laws.time_dependent):
            case._loadings = self._loadings
        return case

    def for_any_load(self, dim: int) -> Case:
        """The case without its plane stress in 3D, where that only restricts the load."""
        if not (dim == 3 and self.laws.plane_stress):
            return self
        rotation = self.load_angle.model_dump(exclude_unset=True)
        return Case(self.laws, self.segments, False, self.source, **rotation)

    def without_failure(self) -> Case:
        """The case without its phases' limits, so that a curve follows the whole load."""
        laws = {label: without_failure(law) for label, law in self.laws.items()}
        return self if all(laws[k] is self.laws[k] for k in laws) else self.with_laws(laws)

    def axes(self, dim: int) -> Array | None:
        """The load's axes, as columns in the cell's axes; None if the two coincide."""
        with blaming(self.source):
            return self.load_angle.axes(dim)

    def table(self) -> dict[str, Any]:
        return {
            "plane": "stress" if self.laws.plane_stress else "strain",
            **self.load_angle.model_dump(exclude_defaults=True),
            "phases": {label: law_to_table(law) for label, law in self.laws.items()},
            "load": [segment.table() for segment in self.segments],
        }

    @property
    def materials(self) -> str:
        """A text that is the same for all cases with the same laws."""
        laws = {name: entry for name, entry in self.table().items() if name in ("plane", "phases")}
        return json.dumps(laws | {"finite": self.finite}, sort_keys=True)

    def fingerprint(self, *, with_folders: bool = False) -> str:
        """A hash of the laws, the load and the source of users' laws, wherever their files lie.

        With `with_folders`, it also depends on those files' folders, as in earlier releases.
        """
        sources, table = b"".join(map(read_bytes, self.law_files())), self.table()
        if not with_folders or not sources:
            table = _renaming_files(table, lambda file: file.name)
            sources += b"".join(map(code_without_file, self.laws.values()))
        return hashlib.sha256(json.dumps(table).encode() + sources).hexdigest()[:16]

    def law_files(self) -> list[Path]:
        """The files that users' laws are written in."""
        return [file for law in self.laws.values() for file in law_files(law)]

    def save(self, path: PathLike) -> None:
        check_can_be_saved(self.laws.values())
        write_text(path, case_text(self, Path(path).resolve().parent))

    def mixture(self, phases: Sequence[str], aliases: Mapping[str, str], dim: int) -> Mixture:
        with blaming(self.source):
            return self.laws.mixture(phases, aliases, dim, self.finite)

    def mixture_in(self, host: HasPhases) -> Mixture:
        """The case's laws, assigned to the phases of a cell or a network."""
        with blaming(self.source):
            mixture = self.laws.mixture_in(host, self.finite)
            if mixture.tabulated:
                mixture.check_temperature([ramp.temperature or 0.0 for ramp in self.segments])
        self.load_angle.warn_if_about(host.fibres.direction)
        return mixture

    def loading(self, dim: int) -> Loading:
        if dim not in self._loadings:
            physics = mechanics(dim, self.finite)
            with blaming(self.source):
                shell = self.laws.plane_stress and dim == 3
                path = ramps(self.segments, physics, self.laws.time_dependent, shell)
                if shell and self.load_angle.angle and any(self.load_angle.about[:2]):
                    raise InputError('with plane = "stress", a load can only turn about z')
            extras = {
                name: values
                for name, values in zip(("time", "temperature"), history(path), strict=True)
                if any(getattr(segment, name) is not None for segment in self.segments)
                or (name == "time" and self.laws.time_dependent)
            }
            self._loadings[dim] = Loading(physics, path, extras)
        return self._loadings[dim]


def as_case(given: Case | PathLike) -> Case:
    return given_or_loaded(given, Case, Case.load, "a Case or its file")


def case_text(case: Case, folder: Path) -> str:
    """The TOML of a case in `folder`. Law files get relative paths, so that both can be moved."""

    def from_folder(file: Path) -> str:
        near = file.parts[:2] == folder.resolve().parts[:2]
        return Path(os.path.relpath(file, folder.resolve()) if near else file).as_posix()

    return tomli_w.dumps(_renaming_files(case.table(), from_folder))


def _renaming_files(table: dict[str, Any], name: Callable[[Path], str]) -> dict[str, Any]:
    for phase in table["phases"].values():
        file, _, kind = phase["law"].rpartition(":")
        if file:
            phase["law"] = f"{name(Path(file))}:{kind}"
    return table
