"""A campaign over a generator's parameters: many cells, and a few results of each.

Every result is a file, so it goes on where it stopped, also if more cells or paths are asked for.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress
from dmn.base.errors import InputError, SolveError, blaming
from dmn.base.sources import digest
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from dmn.data.examples import Example, RandomWalk
from dmn.data.members import Member
from dmn.data.samples.dataset import Dataset
from dmn.models.family.ranges import Ranges
from rve.campaigns.design.designs import design
from rve.campaigns.design.path_design import Reach
from rve.campaigns.design.sweep_design import sweep_design
from rve.campaigns.design.walks import Stream, random_walks, tensile_test
from rve.campaigns.dns_errors import Estimate
from rve.campaigns.paths import examples_of, find_reach, path_job
from rve.campaigns.ranks import on_root, run_jobs, together
from rve.campaigns.revision import dns_key, meshing_for, place_of
from rve.campaigns.store import Job, Store
from rve.cells.cell import Cell
from rve.cells.directions.fibres import fibre_record
from rve.cells.morphologies import generate, symmetry_of
from rve.dns.linear import LinearProblem
from rve.dns.nonlinear import SLACK, Method, simulate


class Sweep(NamedTuple):
    """All that decides the results, but for their number."""

    generator: dict[str, Any]
    """The arguments of `generate` that all cells share."""
    ranges: Ranges
    seed: int
    degree: int | None
    solver: str
    dilatation: str = "auto"

    @property
    def method(self) -> Method:
        return Method(self.degree, self.solver, self.dilatation, SLACK)

    def folder(self, root: Path) -> Path:
        """Other settings get another one, so that no finished DNS is lost."""
        identity = [self.generator, self.ranges.model_dump(), self.seed, self.degree]
        return root / f"cells-{digest([*identity, dns_key(self.dilatation)])[:8]}"

    def cell(self, values: dict[str, Any], seed: int) -> Cell:
        with blaming(f"the cell of {values}"), warnings.catch_warnings():
            if self.degree == 0:
                warnings.filterwarnings("ignore", ".*solve it with --degree 0")
            return generate(**meshing_for(self.dilatation) | self.generator, **values, seed=seed)


class Counts(NamedTuple):
    cells: int
    """For tests, of pairs: twins have equal parameters, materials and paths."""
    samples: Mapping[Any, int]
    """On each cell, by their space."""
    paths: int
    """With each case's laws, dealt out among the cells."""


class _Visit(NamedTuple):
    """One cell, and what is wanted of it."""

    values: dict[str, Any]
    seed: int
    samples: dict[Path, tuple[str, int, int]]
    """Their space, their number and their seed."""
    paths: dict[Path, Case]


def run_sweep(
    sweep: Sweep,
    cases: Sequence[Case],
    counts: tuple[Counts, Counts],
    root: Path,
    progress: Progress,
) -> tuple[list[Member], list[Member]]:
    """The cells to fit to, and the twins to test on. Under MPI, all ranks call it."""
    dim, reaches = on_root(partial(_reaches, sweep, cases))
    parts = [
        together(
            partial(_visits, sweep, root, own, tests, dim, [*zip(cases, reaches, strict=True)])
        )
        for own, tests in zip(counts, (False, True), strict=True)
    ]
    visits = [*parts[0], *parts[1]]
    store = Store(root)
    waiting = [jobs for own in visits if (jobs := store.unfinished(_jobs(sweep, own)))]
    finished = len(visits) - len(waiting)

    def visit(index: int) -> None:
        # One rank takes all of a cell's jobs, so it is generated once. It goes with them.
        jobs, waiting[index] = waiting[index], []
        for job in jobs:
            store.do(job)

    runs = [partial(visit, index) for index in range(len(waiting))]
    run_jobs(runs, sweep.folder(root), lambda done, _: progress(finished + done, len(visits)))
    return on_root(
        lambda: (
            [_member(sweep, own, Example) for own in parts[0]],
            [_member(sweep, own, RandomWalk) for own in parts[1]],
        )
    )


def mesh_errors(
    sweep: Sweep, cases: Sequence[Case], root: Path, progress: Progress
) -> list[tuple[float | None, ...]]:
    """By case: in the middle of the ranges, and at the largest fraction. All ranks call it."""
    dim, reaches = on_root(partial(_reaches, sweep, cases))
    folder, fractions = sweep.folder(root), (None, sweep.ranges.numbers["fraction"][1])
    estimates = [
        {own: Estimate.of(own, case, reach, dim, sweep.method, folder) for own in fractions}
        for case, reach in zip(cases, reaches, strict=True)
    ]
    jobs = together(
        lambda: [
            job
            for each in estimates
            for fraction, own in each.items()
            for job in own.jobs(partial(typical_cell, sweep, fraction), sweep.method, ["mesh"])
        ]
    )
    Store(root).run(jobs, progress)
    return [tuple(own.error("mesh") for own in each.values()) for each in estimates]


def typical_cell(sweep: Sweep, fraction: float | None = None) -> Cell:
    """In the middle of the ranges, or of all but the fraction's."""
    values = {name: own[0].tolist() for name, own in sweep.ranges.middle.values.items()}
    return sweep.cell(values | ({"fraction": fraction} if fraction else {}), 0)


def _reaches(sweep: Sweep, cases: Sequence[Case]) -> tuple[int, list[Reach]]:
    """The dimension, and how far each case strains a typical cell."""
    cell = typical_cell(sweep)
    dns = partial(simulate, cell, **sweep.method._replace(slack=0)._asdict())
    return cell.dim, [find_reach(cell, own, dns) for own in cases]


def _visits(
    sweep: Sweep, root: Path, counts: Counts, tests: bool, dim: int, cases: list[tuple[Case, Reach]]
) -> list[_Visit]:
    walks = [_walks(sweep, case, dim, reach.strain, counts.paths, tests) for case, reach in cases]
    visits = []
    for index, values in enumerate(sweep_design(sweep.ranges, counts.cells, sweep.seed, tests)):
        for twin, suffix in enumerate("ab" if tests else [""]):
            folder = sweep.folder(root) / f"{'test' if tests else 'fit'}-{index + 1:03}{suffix}"
            seeds = (np.random.SeedSequence([sweep.seed, tests, index, own]) for own in (twin, 2))
            cell, materials = (int(own.generate_state(1)[0]) for own in seeds)
            paths = {
                place_of(own, partial(_path_file, folder)): own
                for designed in walks
                for own in designed[index :: counts.cells]
            }
            samples = {
                folder / f"{space}-{count}.npz": (space, count, materials)
                for space, count in counts.samples.items()
            }
            visits.append(_Visit(values, cell, samples, paths))
    return visits


def _walks(sweep: Sweep, case: Case, dim: int, reach: float, count: int, tests: bool) -> list[Case]:
    """One in five is a tensile test, as that is what most users ask of a material first."""
    stream = Stream.TESTS if tests else Stream.FAMILY
    walks = random_walks(case, dim, reach, count, sweep.seed, stream) if count else []
    for index in range(2, count, 5):
        rng = np.random.default_rng([sweep.seed, stream, index, 1])
        walks[index] = tensile_test(case, dim, reach, rng)
    return walks


def _path_file(folder: Path, key: str) -> Path:
    return folder / f"path-{key[:8]}.toml"


def _jobs(sweep: Sweep, visit: _Visit) -> list[Job]:
    cell = cache(partial(_generated, sweep, visit))

    def dns(case: Case) -> Curve:
        return simulate(cell(), case, **sweep.method._asdict())

    samples = [Job((own,), partial(_sample, sweep, cell, visit, own)) for own in visit.samples]
    return samples + [path_job(dns, case, file) for file, case in visit.paths.items()]


def _generated(sweep: Sweep, visit: _Visit) -> Cell:
    cell, known = sweep.cell(visit.values, visit.seed), set()
    for file in visit.samples:
        # One that is missing or damaged is made again.
        with suppress(InputError):
            known.add(Dataset.load(file).cell)
    if known - {cell.fingerprint()}:
        raise InputError(
            f"{file.parent}: holds results of another cell than this installation generates "
            "there; delete that folder"
        )
    return cell


def _sample(sweep: Sweep, make: Callable[[], Cell], visit: _Visit, file: Path) -> None:
    cell, (space, count, seed) = make(), visit.samples[file]
    stiffness = design(space, cell.labels, count, seed, cell.dim)
    problem = LinearProblem(cell, sweep.degree, sweep.solver, sweep.dilatation)
    try:
        with threadpool_limits(1):
            results = np.array([problem.stiffness(own) for own in stiffness])
    except SolveError as error:
        raise SolveError(f"{file}: {error}") from None
    meta = {"cell": cell.fingerprint(), "fractions": cell.fractions, "values": visit.values}
    Dataset(cell.labels, stiffness, results, meta | fibre_record(cell)).save(file)


def _member(sweep: Sweep, visit: _Visit, kind: type[Example]) -> Member:
    parts = [Dataset.load(own) for own in visit.samples]
    data = replace(
        parts[0],
        stiffness=np.concatenate([own.stiffness for own in parts]),
        homogenized=np.concatenate([own.homogenized for own in parts]),
    )
    examples = tuple(examples_of(visit.paths, kind, data.cell))
    # Another release of a library may design other values than the results are of.
    values = data.meta["values"]
    return Member(values, data, examples, symmetry_of(**sweep.generator, **values))
