"""The study file."""

from __future__ import annotations

import re
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, check_version, unknown_name
from dmn.base.schema import Count, Number, Positive, Record, canonical_keys, read_toml
from dmn.data.cases.case import Case
from dmn.laws.axes import Direction
from dmn.training.recipe import Recipe
from rve.campaigns.design.path_design import MAX_PATHS
from rve.campaigns.reduction.api import Settings
from rve.campaigns.revision import meshing_for
from rve.cells.cell import Cell
from rve.cells.morphologies import generate
from rve.cells.readers import load_cell, shipped_cells
from rve.dns.solvers import chosen_solver

VERSION = 1
COUPLED = "coupled"
Space = Literal["paper", "wide", "glass", "soft", "glass-carbon"]
WholeNumber = Annotated[int, Field(ge=0, strict=True)]


class CellPlan(Record):
    """A mesh `file` (or a shipped cell's name), or a `morphology` to generate with its options."""

    file: str | None = None
    shape: tuple[Count, Count] | tuple[Count, Count, Count] | None = None
    dtype: str | None = None
    coarsen: Count | None = None
    threshold: Number | None = None
    crop: str | None = None
    spacing: tuple[Positive, Positive] | tuple[Positive, Positive, Positive] | None = None
    channel: WholeNumber | None = None
    ignore_axes: bool | None = None
    mirror: bool | None = None
    morphology: str | None = None
    fraction: Number | None = None
    size: Number | None = None
    seed: WholeNumber | None = None
    count: Count | None = None
    aspect: Number | None = None
    waviness: Number | None = None
    coating: Number | None = None
    orientation: tuple[Number, ...] | None = None
    voxels: Count | None = None
    per_diameter: Positive | None = None
    composite_voxels: bool | None = None
    pattern: str | None = None
    closed: bool | None = None
    straight: bool | None = None
    dim: Literal[2, 3] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = set(self.model_dump(exclude_none=True))
        reading = {"file", *signature(load_cell).parameters}
        if given - reading if "file" in given else given & reading or "morphology" not in given:
            raise InputError("give either a file or a morphology, with the options of that one")
        return self

    def build(self, folder: Path, dilatation: str = "auto") -> Cell:
        options = self.model_dump(exclude={"file"}, exclude_none=True)
        if self.file is None:
            return generate(**meshing_for(dilatation) | options)
        beside = folder / self.file
        shipped = self.file in shipped_cells() and not beside.is_file()
        return load_cell(self.file if shipped or not beside.exists() else beside, **options)


class SampleCounts(Record):
    training: Count = 200
    validation: Count = 100
    contrast: WholeNumber = 0


class Published(Record):
    """Someone else's figures, to print beside ours. Errors are in percent."""

    training: Number
    leaves: Count
    contrast: Number


class NetworkPlan(Recipe):
    calibrate: bool = Field(default=False, strict=True)
    """Whether to add a network NAME-calibrated, fitted to other paths with the cases' laws."""
    rounds: WholeNumber | None = None
    """The number of rounds of that calibration."""
    published: dict[str, Published] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_rounds(self) -> Self:
        if self.rounds is not None and not self.calibrate:
            raise InputError("rounds are those of a calibration; add calibrate = true")
        return self


class CasePlan(Record):
    """A case `file`, whose `phases` or `load` may be replaced here; or just `phases` and `load`."""

    file: str | None = None
    plane: str | None = None
    angle: Number | None = None
    about: Direction | None = None
    phases: dict[str, Any] = Field(default_factory=dict)
    load: list[dict[str, Any]] | None = None
    cells: list[str] | None = None
    fields_at: Count | None = None
    """The step at which to show the deformed cell and its distribution of strain."""
    timed: bool = False
    """Whether to plot the time of a prediction against the number of leaves."""

    def build(self, folder: Path, source: str) -> Case:
        table: dict[str, Any] = {"phases": {}}
        if self.file:
            table = (case := Case.load(folder / self.file)).table()
            if not case.laws.names_plane:
                del table["plane"]
        table["phases"] |= self.phases
        table |= self.model_dump(include={"plane", "angle", "about", "load"}, exclude_none=True)
        with blaming(source):
            return Case.from_table(table, folder, source).without_failure()


class Common(Record):
    """The settings that studies of cells and studies of families share."""

    version: int = VERSION
    title: str = "Deep material network study"
    seed: WholeNumber = 0
    degree: Literal[0, 1, 2] | None = None
    solver: Literal["auto", "fem", "fft"] = "auto"
    dilatation: Literal["auto", "mean", "full"] = "auto"
    space: Space = "paper"
    conduction_samples: WholeNumber = 0
    """The samples of conduction in each dataset for training and for validation."""
    cases: dict[str, CasePlan] = Field(default_factory=dict)

    @property
    def method_keywords(self) -> dict[str, Any]:
        """The keyword arguments that choose the DNS, for any function that solves a cell."""
        return self.model_dump(include={"degree", "solver", "dilatation"})

    def built_cases(self, path: PathLike) -> dict[str, Case]:
        folder, cases = Path(path).parent, self.cases.items()
        return {name: case.build(folder, f"{path}: cases.{name}") for name, case in cases}


class Plan(Common):
    cells: Annotated[dict[str, CellPlan], Field(min_length=1)]
    samples: SampleCounts = SampleCounts()
    paths: Annotated[Count, Field(le=MAX_PATHS)] | None = None
    """The calibration paths for each set of laws. By default, any coupled network's are reused."""
    random_paths: Annotated[WholeNumber, Field(le=MAX_PATHS)] = 0
    """The random load paths for each set of laws, on which every network is tested."""
    networks: dict[str, NetworkPlan] = Field(default={"grown": NetworkPlan()}, min_length=1)
    coupled: Settings | None = None
    """Adds a coupled network, whose test paths then serve for every network."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        for name in (*self.cells, *self.networks, *self.cases):
            if not re.fullmatch(r"\w[\w-]*", name) or name.lower() == "dns":
                raise InputError(
                    f"'{name}' will name a file: use letters, digits, - and _, and not 'dns'"
                )
        for case in self.cases.values():
            for name in set(case.cells or ()) - set(self.cells):
                raise unknown_name("cell", name, self.cells)
        for name, original in self.calibrated.items():
            if name in self.networks:
                raise InputError(f"'{name}' will name the calibrated '{original}'; rename it")
        if self.coupled and COUPLED in self.networks:
            raise InputError(f"'{COUPLED}' will name the coupled network; rename the tree")
        if self.coupled and self.coupled.tests is not None:
            raise InputError("in a study, give random_paths in place of coupled.tests")
        return self

    @property
    def calibrated(self) -> dict[str, str]:
        """Maps each calibrated network's name to the name of the network that it starts from."""
        return {f"{name}-calibrated": name for name, net in self.networks.items() if net.calibrate}

    @property
    def network_names(self) -> list[str]:
        return [*self.networks, *self.calibrated, *[COUPLED] * bool(self.coupled)]


@dataclass(frozen=True)
class Study:
    """A plan with its cells built and its cases read, all checked before any long work."""

    plan: Plan
    cells: dict[str, Cell]
    cases: dict[str, Case]

    def cases_of(self, cell: str) -> dict[str, Case]:
        chosen = {name: plan.cells or self.cells for name, plan in self.plan.cases.items()}
        return {name: case for name, case in self.cases.items() if cell in chosen[name]}

    def materials_of(self, cell: str) -> dict[str, Case]:
        """The first of the cell's cases for each set of laws."""
        first: dict[str, str] = {}
        for name, case in self.cases_of(cell).items():
            first.setdefault(case.materials, name)
        return {name: self.cases[name] for name in first.values()}


def plan_table(path: PathLike, quick: bool) -> dict[str, Any]:
    table = read_toml(path)
    check_version("study", table.get("version", VERSION), VERSION)
    table = canonical_keys(table, [*Plan.model_fields, "family", "quick"])
    overrides = table.pop("quick", None)
    if not quick:
        return table
    if not isinstance(overrides, dict):
        raise InputError("--quick needs a [quick] table, with the settings to replace")
    return _overridden(table, overrides)


def build_study(plan: Plan, path: PathLike, cells: dict[str, Cell]) -> Study:
    study = Study(plan, cells, plan.built_cases(path))
    for cell_name, cell in cells.items():
        needs_laws = plan.coupled or (plan.calibrated and len(cell.labels) > 1)
        if needs_laws and not study.cases_of(cell_name):
            raise InputError(f"{path}: cells.{cell_name} has no case with laws to calibrate on")
        for name, case in study.cases_of(cell_name).items():
            with blaming(case.source):
                case.mixture_in(cell).materials(case.loading(cell.dim).notation)
                if (plan.cases[name].fields_at or 0) > case.loading(cell.dim).ramps.steps.sum():
                    raise InputError("fields_at is beyond the last step")
    return study


def build_cells(plan: Plan, path: PathLike) -> dict[str, Cell]:
    cells = {}
    for name, cell in plan.cells.items():
        with blaming(f"{path}: cells.{name}"):
            cells[name] = cell.build(Path(path).parent, plan.dilatation)
            cells[name].phase_axes()
            chosen_solver(cells[name], plan.degree, plan.solver)
    return cells


def _overridden(table: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """Tables merge, and an override of `false` removes its key."""
    merged = dict(table)
    for key, value in overrides.items():
        if value is False:
            merged.pop(key, None)
        elif isinstance(value, dict) and isinstance(table.get(key), dict):
            merged[key] = _overridden(table[key], value)
        else:
            merged[key] = value
    return merged
