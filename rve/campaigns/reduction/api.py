"""The whole reduction, in stages that are kept in a folder, so that it goes on where it stopped."""

import json
import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from pydantic import Field
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress, no_progress, percent
from dmn.base.errors import InputError
from dmn.base.files import PathLike, check_output, read_json, write_text
from dmn.base.schema import Count, Number, Record
from dmn.base.sources import digest, source_digest
from dmn.data.case import Case
from dmn.models.coupled.network import CoupledNetwork
from rve.campaigns.path_design import MAX_PATHS
from rve.campaigns.paths import default_count, find_reach
from rve.campaigns.ranks import on_root, run_jobs, together
from rve.campaigns.reduction.evidence import Evidence, Job, Source, gather_evidence
from rve.campaigns.reduction.search import Aim, Search, teachers_excess
from rve.campaigns.reduction.teacher import teacher_of
from rve.campaigns.reduction.verdict import missed_target, with_errors
from rve.campaigns.walks import Stream
from rve.cells.cell import Cell
from rve.dns import REVISION
from rve.dns.nonlinear import simulate
from rve.dns.recovery import FieldModes, save_field_modes
from rve.dns.solvers import chosen_solver, versions

_FIRST_PATHS, _MOST_PATHS = 32, {2: 96, 3: 64}
_SLACK, _USUAL_TARGET = 1000.0, 0.02
Report = Callable[[str], None]


class Settings(Record):
    """What is left at None is chosen to meet the target."""

    target: Annotated[Number, Field(gt=0, lt=1)] = _USUAL_TARGET
    """For the worst error on the tests."""
    paths: Annotated[Count, Field(le=MAX_PATHS)] | None = None
    """The most DNS paths to build on, for each case."""
    modes: Annotated[Count, Field(le=512)] | None = None
    points: Annotated[Count, Field(le=20_000)] | None = None
    tests: Annotated[int, Field(ge=0, le=MAX_PATHS, strict=True)] | None = None
    """Random walks for each case."""


def reduce(
    cell: Cell,
    cases: Case | Sequence[Case],
    output: PathLike | None = None,
    *,
    target: float = _USUAL_TARGET,
    paths: int | None = None,
    modes: int | None = None,
    points: int | None = None,
    tests: int | None = None,
    fields: PathLike | None = None,
    keep: PathLike | None = None,
    seed: int = 0,
    degree: int | None = None,
    solver: str = "auto",
    progress: Progress = no_progress,
    report: Report = lambda _: None,
) -> CoupledNetwork:
    """A coupled network for the cases' laws and range, with its errors on random walks in `meta`.

    It warns if the worst of those misses the `target`. `Settings` explains the counts. `fields` is
    a second file, for `recover_fields`. Under MPI, all ranks call it.

    Finished work waits in the folder `keep`, from which a later call goes on. By default that is
    `<output>.parts`, which goes once the target is met.
    """
    settings = Settings(target=target, paths=paths, modes=modes, points=points, tests=tests)
    given = [cases] if isinstance(cases, Case) else list(cases)
    together(partial(_check, cell, given, settings, (output, fields)))
    slack = _SLACK * min(target / _USUAL_TARGET, 1) ** 2
    source = Source(cell, degree, solver, slack, seed)
    folder = on_root(partial(_open_folder, keep or (output and f"{output}.parts"), source))
    regimes = _evidence(source, given, folder)
    budget = paths or _MOST_PATHS[cell.dim]
    if tests is None:
        tests = min(default_count("random", given[0], cell.dim), max(budget, 4))
    stages = [_Stages(own, settings, budget, folder, bool(fields), report) for own in regimes]
    every = [own for regime in regimes for own in regime]

    def run(jobs: Callable[[], list[Job]]) -> None:
        # No rank may start before all have seen what is missing.
        run_jobs(together(jobs), folder, progress)

    def testing() -> list[Job]:
        walks = [job for own in every for job in own.path_jobs(Stream.TESTS, tests)]
        return walks + [job for own in every for job in own.sample_jobs(Stream.TESTS)]

    while unfinished := [own for own in stages if not together(own.is_finished)]:
        on_root(lambda: [own.announce() for own in unfinished])
        run(lambda: [job for own in unfinished for job in own.dns_jobs()])
        # The tests keep the other ranks busy meanwhile.
        run(lambda: [own.fit for own in unfinished] + testing())
    run(testing)

    def finish() -> CoupledNetwork:
        first, *other = (CoupledNetwork.load(own.file(".json")) for own in stages)
        modes = [FieldModes.load(own.file(".npz"))[0] for own in stages] if fields else []
        counts = [own.paths for own in stages for _ in own.evidence]
        network = replace(first, finite=other[0] if other else None)
        network = with_errors(network, every, counts, tests, target, modes)
        if fields:
            save_field_modes(modes, fields)
        if output:
            network.save(output)
        if not keep and not (output and missed_target(network)):
            shutil.rmtree(folder)
        return network

    network = on_root(finish)
    if doubt := missed_target(network):
        kept = f" The DNS so far is kept in {folder}." * bool(keep or output)
        warnings.warn(f"{doubt}; allow more paths, modes or points.{kept}", stacklevel=2)
    return network


class _Stages:
    """Of one regime. Each round has more paths, and ends in a network or in a wish for more."""

    def __init__(
        self,
        evidence: list[Evidence],
        settings: Settings,
        budget: int,
        folder: Path,
        fields: bool,
        report: Report,
    ) -> None:
        self.evidence, self.paths, self._budget = evidence, min(_FIRST_PATHS, budget), budget
        self._aim, self._fields = Aim(settings.target, settings.modes, settings.points), fields
        cases = [own.case.fingerprint() for own in evidence]
        self._key = digest([cases, self._aim, budget, source_digest([Path(__file__)])])
        self._folder, regime = folder, "Finite" if evidence[0].case.finite else "Small"
        self._report: Report = lambda text: report(f"{regime} strain: {text}")

    def file(self, suffix: str) -> Path:
        return self._folder / f"fit-{self._key}-{self.paths}{suffix}"

    def is_finished(self) -> bool:
        """It moves on to the first round that has no result."""
        while self.file(".more").exists():
            self.paths = int(read_json(self.file(".more")))
        return self.file(".json").exists() and (self.file(".npz").exists() or not self._fields)

    def announce(self) -> None:
        self._report(f"DNS of {self.paths} paths" + " for each case" * (len(self.evidence) > 1))

    def dns_jobs(self) -> list[Job]:
        paths = [job for own in self.evidence for job in own.path_jobs(Stream.FIELDS, self.paths)]
        return paths + [job for own in self.evidence for job in own.sample_jobs(Stream.FIELDS)]

    def fit(self) -> None:
        aim = self._aim
        # One thread for each product makes the result the same on any number of them.
        with threadpool_limits(1), ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            teacher = teacher_of(self.evidence, self.paths, (aim.modes or 0, aim.points or 0), pool)
            self._report(
                f"a large network of {teacher.network.modes} modes is up to "
                f"{percent(teacher.errors.max())} from the DNS"
            )
            excess = teachers_excess(teacher, aim.target)
            if excess > 1 and self.paths < self._budget:
                wanted = 8 * math.ceil(self.paths * min(max(excess**1.3, 1.5), 4) / 8)
                write_text(self.file(".more"), str(min(wanted, self._budget)))
                return
            if self._fields:
                own, places = self.evidence[0], self.evidence[0].probe().mesh.places
                modes = FieldModes.of(
                    own.source.cell,
                    own.source.degree,
                    own.case.finite,
                    teacher.faithful,
                    places,
                    teacher.displacements,
                )
                save_field_modes([modes], self.file(".npz"))
            search = Search(teacher._replace(displacements=None), self.evidence, self.paths, pool)
            del teacher
            search.smallest(aim, self._report).save(self.file(".json"))


def _check(
    cell: Cell, cases: list[Case], settings: Settings, outputs: tuple[PathLike | None, ...]
) -> None:
    if not cases:
        raise InputError("there is no case; give one, for its laws and its range of strain")
    if len({Path(own).resolve() for own in outputs if own}) < sum(map(bool, outputs)):
        raise InputError("the network and the fields need a file each")
    for own in filter(None, outputs):
        check_output(own)
    least = len(cell.labels) + math.ceil((settings.modes or 1) / cell.dim)
    if settings.points and settings.points < least:
        raise InputError(
            f"{settings.points} points are too few for the cell's phases and the modes; give at "
            f"least {least}, and better three for each mode"
        )


def _open_folder(given: PathLike | None, source: Source) -> Path:
    """Nothing that another cell or solver made is used or replaced."""
    cell, folder = source.cell, Path(given or tempfile.mkdtemp())
    solver, record = chosen_solver(*source[:3]), folder / "reduction.json"
    identity = {
        "cell": cell.fingerprint(),
        "seed": source.seed,
        "degree": source.degree or cell.default_degree,
        "solver": solver,
        # The order of the points in its files is dolfinx's.
        "release of the DNS": [REVISION, versions(solver).get("dolfinx")],
    }
    check_output(record)
    if record.exists():
        earlier = read_json(record)
        for key, value in identity.items():
            if not isinstance(earlier, dict) or earlier.get(key) != value:
                raise InputError(
                    f"{folder}: holds a reduction with another {key}; delete it, or choose "
                    "another output"
                )
    elif folder.exists() and any(not own.name.startswith(".") for own in folder.iterdir()):
        raise InputError(f"{folder}: holds other files; choose a new or an empty folder")
    write_text(record, json.dumps(identity))
    return folder


def _evidence(source: Source, cases: list[Case], folder: Path) -> list[list[Evidence]]:
    """By regime, small strain first."""
    cell, dns = (
        source.cell,
        partial(simulate, source.cell, degree=source.degree, solver=source.solver),
    )
    reaches = on_root(lambda: [find_reach(cell, case, dns) for case in cases])
    return together(lambda: gather_evidence(source, list(zip(cases, reaches, strict=True)), folder))
