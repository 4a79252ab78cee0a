"""A campaign over a generator's parameters: many cells, with a few results for each.

Every result is a file, so the campaign resumes, also if more cells or paths are asked for.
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
from dmn.base.physics import Array
from dmn.base.sources import digest
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from dmn.data.examples import Example, RandomPath
from dmn.data.members import Member
from dmn.data.samples.dataset import Dataset
from dmn.models.family.ranges import Ranges
from rve.campaigns.design.designs import FIBRES, conduction_design, design, fibre_conduction_design
from rve.campaigns.design.path_design import Reach, in_fewer_steps
from rve.campaigns.design.random_paths import Stream, random_load_paths, tensile_test
from rve.campaigns.design.sweep_design import sweep_design
from rve.campaigns.dns_errors import Estimate
from rve.campaigns.paths import examples_of, find_reach, path_job
from rve.campaigns.ranks import on_root, run_jobs, together
from rve.campaigns.revision import dns_key, meshing_for, results_path
from rve.campaigns.store import Job, Store
from rve.cells.cell import Cell
from rve.cells.directions.fibres import fibre_record
from rve.cells.morphologies import generate, symmetry_of
from rve.convergence.extrapolation import TwoGrids
from rve.dns.linear import LinearProblem
from rve.dns.nonlinear import SLACK, Method, simulate

CONDUCTION = "conduction"
"""Among the design spaces of `Counts.samples`, this stands for the samples of conduction."""


class Sweep(NamedTuple):
    """All the settings that determine the results, apart from how many there are."""

    generator: dict[str, Any]
    """The arguments of `generate` that all cells share."""
    ranges: Ranges
    seed: int
    degree: int | None
    solver: str
    dilatation: str = "auto"
    coarsening: float | None = None
    """If given, all results are extrapolated in the voxels' size: see `TwoGrids`."""
    segment_steps: int | None = None
    """The most steps in a segment of a load path."""
    test_seed: int | None = None
    counts: tuple[int, int] | None = None
    """The inclusions in a cell at the least and at the largest fraction."""
    test_size: float = 1.0
    """A test cell has so many times those `counts`."""

    @property
    def method(self) -> Method:
        return Method(self.degree, self.solver, self.dilatation, SLACK)

    def folder(self, root: Path) -> Path:
        """Other settings get another folder, so that no finished DNS is lost."""
        ranges = self.ranges.model_copy(update={"defaults": {}}).stored()
        identity = [self.generator, ranges, self.seed, self.degree]
        identity += filter(None, [self.coarsening, self.counts])
        return root / f"cells-{digest([*identity, dns_key(self.dilatation)])[:8]}"

    def test_name(self) -> str:
        """The start of the test cells' folders, which differs for each draw of them."""
        if self.test_seed is None and self.test_size == 1:
            return "test"
        return f"test-{digest([self.test_seed, self.test_size])[:8]}"

    def cell(self, values: dict[str, Any], seed: int, test: bool = False) -> Cell:
        options = meshing_for(self.dilatation) | self.generator | values
        if self.counts:
            count = np.interp(values["fraction"], self.ranges.numbers["fraction"], self.counts)
            options["count"] = round(count * (self.test_size if test else 1))
        with blaming(f"the cell of {values}"), warnings.catch_warnings():
            if self.coarsening:
                warnings.filterwarnings("ignore", ".* voxels thick")
            if self.degree == 0:
                warnings.filterwarnings("ignore", ".*solve it with --degree 0")
            return generate(**options, seed=seed)


class Counts(NamedTuple):
    cells: int
    """For tests this counts pairs, whose two cells have equal parameters, materials and paths."""
    samples: Mapping[Any, int]
    """The number of linear samples on each cell, for each design space."""
    paths: int
    """The number of load paths for each case, which are distributed over the cells."""


class _CellTask(NamedTuple):
    """One cell, and the results to compute on it."""

    values: dict[str, Any]
    seed: int
    samples: dict[Path, tuple[str, int, int]]
    """For each file of samples: the design space, the number of samples and the seed."""
    paths: dict[Path, Case]
    test: bool


def run_sweep(
    sweep: Sweep,
    cases: Sequence[Case],
    counts: tuple[Counts, Counts],
    root: Path,
    progress: Progress,
) -> tuple[list[Member], list[Member]]:
    """Return the cells to fit to, and the pairs to test on. Under MPI, all ranks call it."""
    dim, reaches = on_root(partial(_reaches, sweep, cases))
    loads = [*zip(cases, reaches, strict=True)]
    training = together(partial(_cell_tasks, sweep, root, counts[0], False, dim, loads))
    testing = together(partial(_cell_tasks, sweep, root, counts[1], True, dim, loads))
    tasks = training + testing
    store = Store(root)
    waiting = [jobs for task in tasks if (jobs := store.unfinished(_jobs(sweep, task)))]
    finished = len(tasks) - len(waiting)

    def run_cell(index: int) -> None:
        # One rank runs all of a cell's jobs, so it is generated once. Dropping the jobs frees it.
        jobs, waiting[index] = waiting[index], []
        for job in jobs:
            store.do(job)

    runs = [partial(run_cell, index) for index in range(len(waiting))]
    run_jobs(runs, sweep.folder(root), lambda done, _: progress(finished + done, len(tasks)))
    return on_root(
        lambda: (
            [_member(sweep, task, Example) for task in training],
            [_member(sweep, task, RandomPath) for task in testing],
        )
    )


def mesh_errors(
    sweep: Sweep, cases: Sequence[Case], root: Path, progress: Progress
) -> list[tuple[float | None, ...]]:
    """Each case's mesh error at mid-range and at the largest fraction. All ranks call it."""
    dim, reaches = on_root(partial(_reaches, sweep, cases))
    folder, fractions = sweep.folder(root), (None, sweep.ranges.numbers["fraction"][1])
    estimates = [
        {
            f: Estimate.of(f, case, reach, dim, sweep.method, folder)._replace(
                coarsening=sweep.coarsening
            )
            for f in fractions
        }
        for case, reach in zip(cases, reaches, strict=True)
    ]
    jobs = together(
        lambda: [
            job
            for pair in estimates
            for fraction, estimate in pair.items()
            for job in estimate.jobs(partial(typical_cell, sweep, fraction), sweep.method, ["mesh"])
        ]
    )
    Store(root).run(jobs, progress)
    return [tuple(estimate.error("mesh") for estimate in pair.values()) for pair in estimates]


def typical_cell(sweep: Sweep, fraction: float | None = None) -> Cell:
    """The cell in the middle of the ranges, with the given `fraction` if there is one."""
    values = {name: array[0].tolist() for name, array in sweep.ranges.middle.values.items()}
    return sweep.cell(values | ({"fraction": fraction} if fraction else {}), 0)


def _reaches(sweep: Sweep, cases: Sequence[Case]) -> tuple[int, list[Reach]]:
    """The dimension, and how far each case strains a typical cell."""
    cell = typical_cell(sweep)
    dns = partial(simulate, cell, **sweep.method._replace(slack=0)._asdict())
    return cell.dim, [find_reach(cell, case, dns) for case in cases]


def _cell_tasks(
    sweep: Sweep, root: Path, counts: Counts, tests: bool, dim: int, cases: list[tuple[Case, Reach]]
) -> list[_CellTask]:
    name = sweep.test_name() if tests else "fit"
    seed = sweep.test_seed if tests and sweep.test_seed is not None else sweep.seed
    loads = [
        [
            in_fewer_steps(load, sweep.segment_steps)
            for load in _loads(case, dim, reach.strain, counts.paths, seed, tests)
        ]
        for case, reach in cases
    ]
    tasks = []
    for index, values in enumerate(sweep_design(sweep.ranges, counts.cells, seed, tests)):
        for twin, suffix in enumerate("ab" if tests else [""]):
            folder = sweep.folder(root) / f"{name}-{index + 1:03}{suffix}"
            seeds = (np.random.SeedSequence([seed, tests, index, k]) for k in (twin, 2))
            cell_seed, sample_seed = (int(sequence.generate_state(1)[0]) for sequence in seeds)
            paths = {
                results_path(load, partial(_path_file, folder)): load
                for designed in loads
                for load in designed[index :: counts.cells]
            }
            samples = {
                folder / f"{space}-{count}.npz": (space, count, sample_seed)
                for space, count in counts.samples.items()
            }
            tasks.append(_CellTask(values, cell_seed, samples, paths, tests))
    return tasks


def _loads(case: Case, dim: int, reach: float, count: int, seed: int, tests: bool) -> list[Case]:
    """Random load paths. Every fifth is a tensile test, since most users ask for that first."""
    stream = Stream.TESTS if tests else Stream.FAMILY
    loads = random_load_paths(case, dim, reach, count, seed, stream) if count else []
    for index in range(2, count, 5):
        rng = np.random.default_rng([seed, stream, index, 1])
        loads[index] = tensile_test(case, dim, reach, rng)
    return loads


def _path_file(folder: Path, key: str) -> Path:
    return folder / f"path-{key[:8]}.toml"


def _jobs(sweep: Sweep, task: _CellTask) -> list[Job]:
    grids = cache(lambda: TwoGrids.of(_generated(sweep, task), sweep.coarsening))

    def dns(case: Case) -> Curve:
        return grids().curve(partial(simulate, case=case, **sweep.method._asdict()))

    samples = [Job((file,), partial(_sample, sweep, grids, task, file)) for file in task.samples]
    return samples + [path_job(dns, case, file) for file, case in task.paths.items()]


def _generated(sweep: Sweep, task: _CellTask) -> Cell:
    cell, known = sweep.cell(task.values, task.seed, task.test), set()
    for file in task.samples:
        # A file that is missing or damaged will be made again.
        with suppress(InputError):
            known.add(Dataset.load(file).cell)
    if known - {cell.fingerprint()}:
        raise InputError(
            f"{file.parent}: holds results of another cell than this installation generates "
            "there; delete that folder"
        )
    return cell


def _sample(sweep: Sweep, grids: Callable[[], TwoGrids], task: _CellTask, file: Path) -> None:
    cell, (space, count, seed) = grids().cell, task.samples[file]
    scalar, spaces = space == CONDUCTION, [given[0] for given in task.samples.values()]
    own_axes = sweep.ranges.orientation and FIBRES in spaces
    if not scalar:
        stiffness = design(space, cell.labels, count, seed, cell.dim)
    elif own_axes:
        stiffness = fibre_conduction_design(count, seed)
    else:
        stiffness = conduction_design(cell.labels, count, seed, cell.dim, sweep.ranges.orientation)

    def solve(cell: Cell) -> Array:
        cell = cell.in_fibre_axes() if own_axes else cell
        problem = LinearProblem(cell, sweep.degree, sweep.solver, sweep.dilatation, scalar)
        return np.array([problem.stiffness(phases) for phases in stiffness])

    try:
        with threadpool_limits(1):
            results = grids().matrices(solve)
    except SolveError as error:
        raise SolveError(f"{file}: {error}") from None
    meta = {"cell": cell.fingerprint(), "fractions": cell.fractions, "values": task.values}
    meta |= fibre_record(cell) | ({"fibre_axes": True} if own_axes else {})
    Dataset(cell.labels, stiffness, results, meta, scalar=scalar).save(file)


def _member(sweep: Sweep, task: _CellTask, kind: type[Example]) -> Member:
    loaded = [Dataset.load(file) for file in task.samples]
    parts = [part for part in loaded if not part.scalar]
    data = replace(
        parts[0],
        conduction=next((part for part in loaded if part.scalar), None),
        stiffness=np.concatenate([part.stiffness for part in parts]),
        homogenized=np.concatenate([part.homogenized for part in parts]),
    )
    examples = tuple(examples_of(task.paths, kind, data.cell))
    # Take the saved values, since another release of a library may design different ones.
    values = data.meta["values"]
    return Member(values, data, examples, symmetry_of(**sweep.generator, **values))
