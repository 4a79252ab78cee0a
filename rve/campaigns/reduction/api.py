"""The whole reduction, in stages whose results are kept in a folder, so that it can resume."""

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
from dmn.laws.conduction import conductivities
from dmn.models.coupled.network import CoupledNetwork
from dmn.validation.budget import USUAL_TARGET, coarse_mesh
from rve.campaigns.design.path_design import MAX_PATHS
from rve.campaigns.design.random_paths import Stream
from rve.campaigns.dns_errors import Estimate
from rve.campaigns.paths import default_count, find_reach
from rve.campaigns.ranks import is_root, on_root, together
from rve.campaigns.reduction.conduction import with_conduction
from rve.campaigns.reduction.rounds import REFERENCE_ERROR, Report, Rounds
from rve.campaigns.reduction.search import Aim
from rve.campaigns.reduction.snapshots import DnsSetup, gather_snapshots
from rve.campaigns.reduction.verdict import advice_after_a_miss, missed_target, with_errors
from rve.campaigns.revision import dns_key, resumed_dilatation
from rve.campaigns.store import Job, Store, work_folder
from rve.cells.cell import Cell
from rve.cells.composite_voxels import PLAIN_VOXELS
from rve.dns.field_modes import FieldModes, save_field_modes
from rve.dns.linear import check_insulating_holes
from rve.dns.nonlinear import SLACK, simulate
from rve.dns.solvers import chosen_solver, versions
from rve.machine import check_memory

_MOST_PATHS = {2: 96, 3: 64}
_RECORD = "reduction.json"
_FIELDS_HELD = 600
"""So many displacement fields are in memory at once: the modes twice over, and one path's steps."""
_FINE_TARGET = 0.004
"""The DNS is solved loosely, unless the target is below this."""


class Settings(Record):
    """A setting that is left at None is chosen to meet the target."""

    target: Annotated[Number, Field(gt=0, lt=1)] = USUAL_TARGET
    """The worst error that is allowed on the tests."""
    paths: Annotated[Count, Field(le=MAX_PATHS)] | None = None
    """The most DNS paths to build on, for each case."""
    modes: Annotated[Count, Field(le=512)] | None = None
    points: Annotated[Count, Field(le=20_000)] | None = None
    tests: Annotated[int, Field(ge=0, le=MAX_PATHS, strict=True)] | None = None
    """The number of random load paths to test on, for each case."""


class OutputFiles(NamedTuple):
    output: PathLike | None
    fields: PathLike | None
    keep: PathLike | None


class Reduced(NamedTuple):
    network: CoupledNetwork
    tests: list[Example]
    built_on: list[list[Example]]
    """For each set of laws, the DNS paths that the network was built from."""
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
    """A coupled network for the cases' laws and range, with its errors on random paths in `meta`.

    It warns if the worst of those misses the `target`, or if the mesh error does. `Settings`
    explains the counts. `fields` is a second file, for `recover_fields`. Under MPI, all ranks
    call it.

    Finished work waits in the folder `keep`, from which a later call goes on. By default that is
    `<output>.parts`, which goes once the target is met.
    """
    settings = Settings(target=target, paths=paths, modes=modes, points=points, tests=tests)
    given = [case.without_failure() for case in ([cases] if isinstance(cases, Case) else cases)]
    setup = DnsSetup(cell, degree, solver, seed, dilatation=dilatation)
    files = OutputFiles(output, fields, keep)
    return run_reduction(setup, given, settings, files, progress, report).network


def run_reduction(
    setup: DnsSetup,
    cases: list[Case],
    settings: Settings,
    files: OutputFiles,
    progress: Progress,
    report: Report,
) -> Reduced:
    if setup.cell.composite_voxels:
        raise InputError(f"a coupled network's points cannot lie in laminates; {PLAIN_VOXELS}")
    cell = setup.cell.with_fibre_axes(law for case in cases for law in case.laws.values())
    (output, fields, keep), setup = files, setup._replace(cell=cell)
    together(partial(_check, cell, cases, settings, (output, fields)))
    with work_folder(keep or (output and f"{output}.parts")) as store:
        return _reduce_in(store, setup, cases, settings, files, progress, report)


def _reduce_in(
    store: Store,
    setup: DnsSetup,
    cases: list[Case],
    settings: Settings,
    files: OutputFiles,
    progress: Progress,
    report: Report,
) -> Reduced:
    cell, (output, fields, keep), folder = setup.cell, files, store.root
    resumed = on_root(partial(resumed_dilatation, store, _RECORD, setup.dilatation))
    setup = setup._replace(dilatation=resumed)
    solve = partial(simulate, cell, **setup.method._asdict())
    setup = setup._replace(slack=SLACK * (settings.target >= _FINE_TARGET))
    reaches = on_root(lambda: [find_reach(cell, case, solve) for case in cases])
    identity = {"dilatation": setup.dilatation} | dns_identity(setup)
    on_root(lambda: store.begin(_RECORD, identity, "[!.]*", "a reduction with"))
    loads = [*zip(cases, reaches, strict=True)]
    regimes = together(lambda: gather_snapshots(setup, loads, folder))
    budget = settings.paths or _MOST_PATHS[cell.dim]
    aim = Aim(settings.target, settings.modes, settings.points)
    usual = min(default_count("random", cases[0], cell.dim), max(budget, 4))
    tests = usual if settings.tests is None else settings.tests
    stages = [Rounds(regime, aim, budget, store, bool(fields), report) for regime in regimes]
    all_dns = [dns for regime in regimes for dns in regime]

    def run(jobs: Callable[[], list[Job]]) -> None:
        store.run(together(jobs), progress)

    def test_jobs() -> list[Job]:
        paths = [job for dns in all_dns for job in dns.path_jobs(Stream.TESTS, tests)]
        samples = [job for dns in all_dns for job in dns.sample_jobs(Stream.TESTS)]
        # The long jobs come first. Without tests, the DNS's errors are not estimated either.
        return [job for dns in all_dns if tests for job in dns.error_jobs()] + paths + samples

    while unfinished := [stage for stage in stages if not together(stage.is_finished)]:
        for stage in unfinished * is_root():
            stage.announce()
        run(lambda: [job for stage in unfinished for job in stage.dns_jobs()])
        # The tests keep the other ranks busy during the fits.
        run(lambda: [Job((), stage.fit) for stage in unfinished] + test_jobs())
    # A fit may have finished in an earlier run, and its DNS files been damaged since.
    run(lambda: [job for stage in stages for job in stage.dns_jobs()] + test_jobs())

    # Each rank loads the cases itself, since users' laws cannot be sent between ranks.
    tested = together(lambda: [p for dns in all_dns for p in dns.examples(Stream.TESTS, tests)])
    built_on = together(
        lambda: [dns.examples(Stream.FIELDS, s.paths) for s in stages for dns in s.regime]
    )

    def finish() -> CoupledNetwork:
        first, *other = (CoupledNetwork.load(stage.file(".json")) for stage in stages)
        modes = [FieldModes.load(stage.file(".npz"))[0] for stage in stages] if fields else []
        network = replace(first, finite=other[0] if other else None, meta={})
        gave_up = max((n.meta[REFERENCE_ERROR] for n in (first, *other) if n.meta), default=None)
        network = with_errors(network, all_dns, built_on, tested, aim.target, modes, gave_up)
        network = with_conduction(network, setup, cases)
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
        warnings.warn(f"{warning}; {advice_after_a_miss(network, all_dns)}.{kept}", stacklevel=4)
    if warning := coarse_mesh([*network.provenance.dns_errors.values()], aim.target):
        warnings.warn(warning, stacklevel=4)
    return Reduced(network, tested, built_on, [dns.dns_errors for dns in all_dns])


def _check(
    cell: Cell, cases: list[Case], settings: Settings, outputs: tuple[PathLike | None, ...]
) -> None:
    if not cases:
        raise InputError("there is no case; give one, for its laws and its range of strain")
    for case in cases:
        if (phases := conductivities(case.mixture_in(cell).laws, cell.dim)) is not None:
            check_insulating_holes(cell, phases)
    paths = [Path(path) for path in outputs if path]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("the network and the fields need a file each")
    for path in paths:
        check_output(path)
    nodes = cell.node_count * (1 if cell.is_image else 2**cell.dim)
    needed = _FIELDS_HELD * 4 * cell.dim * nodes + 5e8
    check_memory(needed, "reducing this cell", "use --coarsen or --crop")
    least = len(cell.labels) + math.ceil((settings.modes or 1) / cell.dim)
    if settings.points and settings.points < least:
        raise InputError(
            f"{settings.points} points are too few for the cell's phases and the modes; give at "
            f"least {least}, and better three for each mode"
        )


def dns_identity(setup: DnsSetup) -> dict[str, object]:
    """The settings that all the DNS results in one folder must share."""
    cell, solver = setup.cell, chosen_solver(*setup[:3])
    return {
        "cell": cell.fingerprint(),
        "seed": setup.seed,
        "degree": cell.chosen_degree(setup.degree),
        "solver": solver,
        # dolfinx decides the order of the points in the files, so its version matters too.
        "release of the DNS": [dns_key(setup.dilatation), versions(solver).get("dolfinx")],
    }
