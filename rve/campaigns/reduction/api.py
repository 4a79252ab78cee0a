"""The whole reduction, in stages that are kept in a folder, so that it goes on where it stopped."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

from pydantic import Field

from dmn.base.console import Progress, no_progress
from dmn.base.disk.files import PathLike, check_output
from dmn.base.errors import InputError
from dmn.base.schema import Count, Number, Record
from dmn.data.cases.case import Case
from dmn.data.examples import Example
from dmn.models.coupled.network import CoupledNetwork
from dmn.validation.budget import USUAL_TARGET, coarse_mesh
from rve.campaigns.design.path_design import MAX_PATHS
from rve.campaigns.design.walks import Stream
from rve.campaigns.dns_errors import Estimate
from rve.campaigns.paths import default_count, find_reach
from rve.campaigns.ranks import is_root, on_root, together
from rve.campaigns.reduction.rounds import Report, Rounds
from rve.campaigns.reduction.search import Aim
from rve.campaigns.reduction.snapshots import DnsSetup, gather_snapshots
from rve.campaigns.reduction.verdict import missed_target, with_errors
from rve.campaigns.revision import dns_key, resumed_dilatation
from rve.campaigns.store import Job, Store, work_folder
from rve.cells.cell import Cell
from rve.dns.field_modes import FieldModes, save_field_modes
from rve.dns.nonlinear import SLACK, simulate
from rve.dns.solvers import chosen_solver, versions
from rve.machine import check_memory

_MOST_PATHS = {2: 96, 3: 64}
_RECORD = "reduction.json"
_FIELDS_HELD = 600
"""Of displacements: the modes twice over, and a path."""
_FINE_TARGET = 0.004
"""The DNS is solved loosely, unless the target is below this."""


class Settings(Record):
    """What is left at None is chosen to meet the target."""

    target: Annotated[Number, Field(gt=0, lt=1)] = USUAL_TARGET
    """For the worst error on the tests."""
    paths: Annotated[Count, Field(le=MAX_PATHS)] | None = None
    """The most DNS paths to build on, for each case."""
    modes: Annotated[Count, Field(le=512)] | None = None
    points: Annotated[Count, Field(le=20_000)] | None = None
    tests: Annotated[int, Field(ge=0, le=MAX_PATHS, strict=True)] | None = None
    """Random walks for each case."""


class OutputFiles(NamedTuple):
    output: PathLike | None
    fields: PathLike | None
    keep: PathLike | None


class Reduced(NamedTuple):
    network: CoupledNetwork
    tests: list[Example]
    built_on: list[list[Example]]
    """The walks for each set of laws."""
    dns_errors: list[Estimate]


def reduce(
    cell: Cell,
    cases: Case | Sequence[Case],
    output: PathLike | None = None,
    *,
    target: float = USUAL_TARGET,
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
    dilatation: str = "auto",
) -> CoupledNetwork:
    """A coupled network for the cases' laws and range, with its errors on random walks in `meta`.

    It warns if the worst of those misses the `target`, or if the mesh error does. `Settings`
    explains the counts. `fields` is a second file, for `recover_fields`. Under MPI, all ranks
    call it.

    Finished work waits in the folder `keep`, from which a later call goes on. By default that is
    `<output>.parts`, which goes once the target is met.
    """
    settings = Settings(target=target, paths=paths, modes=modes, points=points, tests=tests)
    given = [cases] if isinstance(cases, Case) else list(cases)
    source = DnsSetup(cell, degree, solver, seed, dilatation=dilatation)
    files = OutputFiles(output, fields, keep)
    return run_reduction(source, given, settings, files, progress, report).network


def run_reduction(
    source: DnsSetup,
    cases: list[Case],
    settings: Settings,
    files: OutputFiles,
    progress: Progress,
    report: Report,
) -> Reduced:
    cell = source.cell.with_fibre_axes(law for case in cases for law in case.laws.values())
    (output, fields, keep), source = files, source._replace(cell=cell)
    together(partial(_check, cell, cases, settings, (output, fields)))
    with work_folder(keep or (output and f"{output}.parts")) as store:
        return _reduce_in(store, source, cases, settings, files, progress, report)


def _reduce_in(
    store: Store,
    source: DnsSetup,
    cases: list[Case],
    settings: Settings,
    files: OutputFiles,
    progress: Progress,
    report: Report,
) -> Reduced:
    cell, (output, fields, keep), folder = source.cell, files, store.root
    resumed = on_root(partial(resumed_dilatation, store, _RECORD, source.dilatation))
    source = source._replace(dilatation=resumed)
    dns = partial(simulate, cell, **source.method._asdict())
    source = source._replace(slack=SLACK * (settings.target >= _FINE_TARGET))
    reaches = on_root(lambda: [find_reach(cell, case, dns) for case in cases])
    identity = {"dilatation": source.dilatation} | dns_identity(source)
    on_root(lambda: store.begin(_RECORD, identity, "[!.]*", "a reduction with"))
    regimes = together(
        lambda: gather_snapshots(source, [*zip(cases, reaches, strict=True)], folder)
    )
    budget, aim = (
        settings.paths or _MOST_PATHS[cell.dim],
        Aim(settings.target, settings.modes, settings.points),
    )
    usual = min(default_count("random", cases[0], cell.dim), max(budget, 4))
    tests = usual if settings.tests is None else settings.tests
    stages = [Rounds(own, aim, budget, store, bool(fields), report) for own in regimes]
    every = [own for regime in regimes for own in regime]

    def run(jobs: Callable[[], list[Job]]) -> None:
        store.run(together(jobs), progress)

    def testing() -> list[Job]:
        walks = [job for own in every for job in own.path_jobs(Stream.TESTS, tests)]
        samples = [job for own in every for job in own.sample_jobs(Stream.TESTS)]
        # The long jobs come first. With no tests, no error at all is asked for.
        return [job for own in every * bool(tests) for job in own.error_jobs()] + walks + samples

    while unfinished := [own for own in stages if not together(own.is_finished)]:
        for own in unfinished * is_root():
            own.announce()
        run(lambda: [job for own in unfinished for job in own.dns_jobs()])
        # The tests keep the other ranks busy meanwhile.
        run(lambda: [Job((), own.fit) for own in unfinished] + testing())
    # The DNS of a fit that was found finished may have been damaged since.
    run(lambda: [job for own in stages for job in own.dns_jobs()] + testing())

    # Cases stay on their rank: users' laws cannot be sent.
    walks = together(lambda: [walk for own in every for walk in own.examples(Stream.TESTS, tests)])
    built_on = together(
        lambda: [own.examples(Stream.FIELDS, s.paths) for s in stages for own in s.evidence]
    )

    def finish() -> CoupledNetwork:
        first, *other = (CoupledNetwork.load(own.file(".json")) for own in stages)
        modes = [FieldModes.load(own.file(".npz"))[0] for own in stages] if fields else []
        network = replace(first, finite=other[0] if other else None)
        network = with_errors(network, every, built_on, walks, aim.target, modes)
        if fields:
            save_field_modes(modes, fields, network.meta)
        if output:
            network.save(output)
        if not keep and not (output and missed_target(network)):
            store.clear()
        return network

    network = on_root(finish)
    if warning := missed_target(network):
        kept = f" The DNS so far is kept in {folder}." * bool(keep or output)
        warnings.warn(f"{warning}; allow more paths, modes or points.{kept}", stacklevel=4)
    if warning := coarse_mesh([*network.provenance.dns_errors.values()], aim.target):
        warnings.warn(warning, stacklevel=4)
    return Reduced(network, walks, built_on, [own.dns_errors for own in every])


def _check(
    cell: Cell, cases: list[Case], settings: Settings, outputs: tuple[PathLike | None, ...]
) -> None:
    if not cases:
        raise InputError("there is no case; give one, for its laws and its range of strain")
    paths = [Path(own) for own in outputs if own]
    if len({own.resolve() for own in paths}) < len(paths):
        raise InputError("the network and the fields need a file each")
    for own in paths:
        check_output(own)
    nodes = cell.node_count * (1 if cell.is_image else 2**cell.dim)
    check_memory(
        _FIELDS_HELD * 4 * cell.dim * nodes + 5e8, "reducing this cell", "use --coarsen or --crop"
    )
    least = len(cell.labels) + math.ceil((settings.modes or 1) / cell.dim)
    if settings.points and settings.points < least:
        raise InputError(
            f"{settings.points} points are too few for the cell's phases and the modes; give at "
            f"least {least}, and better three for each mode"
        )


def dns_identity(source: DnsSetup) -> dict[str, object]:
    """What the files of one folder must share."""
    cell, solver = source.cell, chosen_solver(*source[:3])
    return {
        "cell": cell.fingerprint(),
        "seed": source.seed,
        "degree": cell.chosen_degree(source.degree),
        "solver": solver,
        # The order of the points in its files is dolfinx's.
        "release of the DNS": [dns_key(source.dilatation), versions(solver).get("dolfinx")],
    }
