"""The study file of a family."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, unknown_name
from dmn.base.schema import Count, Number, Positive, Record, canonical_keys
from dmn.data.cases.case import Case
from dmn.models.family.ranges import Ranges
from dmn.training.family.api import ROUNDS, TURNS
from rve.campaigns.design.path_design import MAX_PATHS
from rve.campaigns.sweep import CONDUCTION, Counts, Sweep
from rve.study.plan import CellPlan, Common, Plan, Space, WholeNumber, plan_table

FAMILY_FILE = "family.json"
_SWEPT = ["fraction", "aspect", "waviness", "coating", "orientation"]
_Paths = Annotated[WholeNumber, Field(le=MAX_PATHS)]


class Members(Record):
    cell: CellPlan
    """The settings that all cells share."""
    sweep: dict[str, Any]
    """A range for each swept parameter, and optionally orientation = "any"."""
    cells: Annotated[Count, Field(le=MAX_PATHS)] = 32
    test_pairs: Annotated[Count, Field(le=MAX_PATHS)] = 8
    samples: Count = 8
    further_samples: dict[Space, Count] = Field(default_factory=dict)
    """The number of samples from other design spaces, on each training cell."""
    leaves: Annotated[Count, Field(ge=16, le=512, multiple_of=4)] = 64
    order: Annotated[Count, Field(le=3)] = 2
    rounds: WholeNumber = ROUNDS
    turns: Annotated[Count, Field(le=64)] = TURNS
    logarithmic: tuple[str, ...] = ()
    defaults: dict[str, Number] = Field(default_factory=dict)
    crowding: Positive | None = None
    """These three are as in `Ranges`."""
    coarsening: Annotated[Number, Field(ge=1.2, le=4)] | None = None
    segment_steps: Count | None = None
    test_seed: WholeNumber | None = None
    counts: tuple[Count, Count] | None = None
    test_size: Annotated[Number, Field(ge=1)] = 1.0
    """These five are as in `Sweep`."""
    elastic_weight: Annotated[Number, Field(gt=0)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cell.morphology is None or self.cell.seed is not None:
            raise InputError("the cell needs a morphology, and no seed, as each has its own")
        for name in canonical_keys(self.sweep, _SWEPT):
            if getattr(self.cell, name) is not None:
                raise InputError(f"the {name} is swept, so leave it out of the cell")
        if self.counts and self.cell.count:
            raise InputError("the count varies with the fraction, so leave it out of the cell")
        if self.test_size > 1 and not self.counts:
            raise InputError("a test_size multiplies the family's counts; give counts = [N, N] too")
        if self.cells < (corners := self.ranges.corners):
            raise InputError(f"this sweep needs at least {corners} cells, one for each corner")
        return self

    @property
    def ranges(self) -> Ranges:
        numbers = canonical_keys(self.sweep, _SWEPT)
        if str(orientation := numbers.pop("orientation", "")).lower() not in ("", "any"):
            raise unknown_name("sweep of the orientation", orientation, ["any"])
        fixed = {} if self.cell.fraction is None else {"fraction": (self.cell.fraction,) * 2}
        more = self.model_dump(include={"logarithmic", "defaults", "crowding"})
        return Ranges(numbers=fixed | numbers, orientation=bool(orientation), **more)


class FamilyPlan(Common):
    family: Members
    paths: _Paths | None = None
    """The calibration paths for each set of laws. By default, there is one on each cell."""
    random_paths: _Paths | None = None
    """The test paths for each set of laws. Each is run on both cells of a pair."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, case in self.cases.items():
            if case.cells or case.fields_at or case.timed:
                raise InputError(f"cases.{name}: a family's case has only laws and a load")
        if self.space in self.family.further_samples:
            raise InputError(f"'{self.space}' is the study's own space; raise its samples instead")
        return self

    def distinct_cases(self, path: PathLike) -> dict[str, Case]:
        """A case gives only its laws and its range of strain, so no two may share their laws."""
        cases, first = self.built_cases(path), dict[str, str]()
        for name, case in cases.items():
            if (other := first.setdefault(case.materials, name)) != name:
                raise InputError(f"{path}: cases.{name} has the laws of cases.{other}; keep one")
        return cases

    @property
    def sweep(self) -> Sweep:
        generator = self.family.cell.model_dump(exclude={"fraction"}, exclude_none=True)
        family, dns = self.family, (self.degree, self.solver, self.dilatation)
        more = {"coarsening", "segment_steps", "test_seed", "counts", "test_size"}
        return Sweep(generator, family.ranges, self.seed, *dns, **family.model_dump(include=more))

    @property
    def counts(self) -> tuple[Counts, Counts]:
        family = self.family
        samples: dict[Any, int] = {self.space: family.samples}
        if self.conduction_samples:
            samples[CONDUCTION] = self.conduction_samples
        paths = family.cells if self.paths is None else self.paths
        tests = family.test_pairs if self.random_paths is None else self.random_paths
        fit = Counts(family.cells, samples | family.further_samples, paths)
        return fit, Counts(family.test_pairs, samples, tests)


def read_any_plan(path: PathLike, quick: bool = False) -> Plan | FamilyPlan:
    with blaming(path):
        table = plan_table(path, quick)
        return FamilyPlan(**table) if "family" in table else Plan(**table)
