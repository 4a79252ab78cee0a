"""Running a study's stages on MPI ranks. A stage whose inputs and code are unchanged is kept."""

import json
import time
from collections.abc import Iterator
from functools import partial
from hashlib import sha256
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

from dmn.base.console import note
from dmn.base.disk.arrays import write_arrays
from dmn.base.disk.files import PathLike, check_output, write_text
from dmn.base.errors import OutOfMemory, SolveError
from dmn.base.sources import PACKAGE, digest, source_digest
from dmn.data.examples import Example
from dmn.data.samples.dataset import Dataset
from dmn.models.tree.network import Network
from dmn.training.calibration import calibrate
from rve.campaigns.dns_errors import Estimate
from rve.campaigns.paths import find_reach, run_paths
from rve.campaigns.ranks import on_root, root_bar, together
from rve.campaigns.reduction.api import OutputFiles, Reduced, Settings, dns_identity, run_reduction
from rve.campaigns.reduction.snapshots import DnsSetup
from rve.campaigns.revision import FIRST, dns_key, results_path
from rve.campaigns.sampling import sample
from rve.campaigns.store import Job, OtherSettings, file_digest, work_folder
from rve.dns.nonlinear import SLACK, Method, simulate
from rve.dns.output.fields import Snapshot
from rve.study.family_plan import FamilyPlan, read_any_plan
from rve.study.family_runner import run_family_study
from rve.study.plan import COUPLED, Plan, Study, build_cells, build_study
from rve.study.store import StudyStore

_MOST_SHARED_PATHS = 24
"""A tree is calibrated on so many of a reduction's paths for each set of laws, to take a minute."""


def run_study(path: PathLike, output: PathLike, quick: bool = False) -> dict[str, Any]:
    """Run a study file into a folder, and return the figures that it writes to results.json.

    Under MPI, all ranks call it. With `quick`, the file's [quick] table replaces settings.
    """
    store = StudyStore(Path(output))
    on_root(lambda: check_output(store.root / "results.json"))
    plan = together(lambda: read_any_plan(path, quick))
    with store.locked():
        plan = together(partial(store.resumed, plan))
        if isinstance(plan, FamilyPlan):
            return run_family_study(plan, path, store)
        return _run_cells(plan, path, store)


def _run_cells(plan: Plan, path: PathLike, store: StudyStore) -> dict[str, Any]:
    cells = on_root(lambda: build_cells(plan, path))
    # Rank 0 compiles the laws first, and the others find them in the cache.
    on_root(lambda: bool(build_study(plan, path, cells)))
    study = together(lambda: build_study(plan, path, cells))
    on_root(partial(store.record_dns, plan.dilatation))
    for name, cell in cells.items():
        if plan.cells[name].file is None:
            on_root(partial(cell.save, store.root / name / "cell.msh"))
        _sample(study, store, name)

    # Long jobs start first, so that the ranks finish together.
    jobs = chain(_training_jobs(study, store), _dns_jobs(study, store))
    _run("Training and nonlinear DNS", jobs, store)
    reduced = {name: _reduce(study, store, name, plan.coupled) for name in cells if plan.coupled}
    if plan.calibrated:
        examples = {name: _calibration_paths(study, store, name, reduced) for name in cells}
        _run("Calibration", _calibration_jobs(study, store, examples), store)
    if reduced:
        tests = {name: reduced[name].tests for name in cells}
        errors = {name: reduced[name].dns_errors for name in cells}
    else:
        tests = {name: _paths(study, store, name, "random", plan.random_paths) for name in cells}
        errors = {name: _dns_errors(study, store, name) for name in cells}
    return on_root(partial(_report, study, store, tests, errors))


def _training_code() -> list[str]:
    """Networks are cheap, so any change in the training code has them trained again."""
    trainers = (PACKAGE / "training" / f"{name}.py" for name in ("recipe", "calibration"))
    return [version("deep-material-network"), source_digest(trainers)]


def _run(title: str, jobs: Iterator[Job], store: StudyStore) -> None:
    with root_bar(title) as progress:
        store.run(together(lambda: list(jobs)), progress)


def _sample(study: Study, store: StudyStore, name: str) -> None:
    plan, cell = study.plan, study.cells[name]
    code, method = dns_key(plan.dilatation), plan.method_keywords
    for offset, (kind, count) in enumerate(plan.samples):
        space, seed = "contrast" if kind == "contrast" else plan.space, plan.seed + offset
        output = store.data(name, kind)
        conduction = plan.conduction_samples * (kind != "contrast")
        inputs = [
            cell.fingerprint(),
            count,
            space,
            seed,
            plan.degree,
            *[conduction] * bool(conduction),
        ]
        if not count or on_root(partial(store.has, [output], inputs, code)):
            continue
        with root_bar(f"{name}: {kind} samples") as progress:
            options = method | {"space": space, "seed": seed, "conduction": conduction}
            draw = partial(sample, cell, count, output=output, progress=progress, **options)
            try:
                draw()
            except OtherSettings:
                # The study was edited after an interruption.
                with work_folder(f"{output}.parts") as parts:
                    on_root(parts.clear)
                draw()
        on_root(partial(store.finish, [output], inputs, code))


def _training_jobs(study: Study, store: StudyStore) -> Iterator[Job]:
    for cell in study.cells:
        data = [file_digest(store.data(cell, kind)) for kind in ("training", "validation")]
        for name, recipe in study.plan.networks.items():
            settings = recipe.model_dump(exclude={"published", "calibrate", "rounds"})
            run, inputs = partial(_train, study, store, cell, name), [data, study.plan.seed]
            yield Job((store.network(cell, name),), run, [*inputs, settings], _training_code())


def _dns_jobs(study: Study, store: StudyStore) -> Iterator[Job]:
    """The DNS job of each case on each cell, with the longest first."""

    def cost(names: tuple[str, str]) -> int:
        cell, case = study.cells[names[0]], study.cases[names[1]]
        return cell.element_count * sum(ramp.steps for ramp in case.segments) * (1 + case.finite)

    plan, code = study.plan, dns_key(study.plan.dilatation)
    pairs = [(cell, name) for cell in study.cells for name in study.cases_of(cell)]
    for cell, name in sorted(pairs, key=cost, reverse=True):
        case, files = study.cases[name], (store.curve(cell, name),)
        cell_key, laws = study.cells[cell].fingerprint(), list(map(file_digest, case.law_files()))
        inputs, earlier = (
            [cell_key, plan.degree, key, plan.cases[name].fields_at]
            for key in (case.fingerprint(), [case.table(), laws])
        )
        inputs = earlier if store.has(files, earlier, code) else inputs
        yield Job(files, partial(_simulate, study, store, cell, name), inputs, code)


def _paths(
    study: Study, store: StudyStore, name: str, design: str, count: int | None
) -> list[Example]:
    if count == 0:
        return []
    plan, cell, examples = study.plan, study.cells[name], []

    def folder(title: str, case: str) -> Path:
        given, key = [cell.fingerprint(), case, plan.seed], dns_key(plan.dilatation)
        settings = repr([*given, plan.degree, *[key] * (key != FIRST)])
        return store.paths(name, title, sha256(settings.encode()).hexdigest()[:8], design)

    for title, case in study.materials_of(name).items():
        output = results_path(case, partial(folder, title))
        with root_bar(f"{name}: {design} paths for {title}") as progress:
            options = plan.method_keywords | {"seed": plan.seed, "design": design, "slack": SLACK}
            examples += run_paths(cell, case, output, count, progress=progress, **options)
    return examples


def _calibration_paths(
    study: Study, store: StudyStore, name: str, reduced: dict[str, Reduced]
) -> list[Example]:
    if reduced and study.plan.paths is None:
        return [path for paths in reduced[name].built_on for path in paths[:_MOST_SHARED_PATHS]]
    return _paths(study, store, name, "calibration", study.plan.paths)


def _reduce(study: Study, store: StudyStore, name: str, settings: Settings) -> Reduced:
    plan, cell, cases = study.plan, study.cells[name], [*study.cases_of(name).values()]
    setup = DnsSetup(cell, plan.degree, plan.solver, plan.seed, dilatation=plan.dilatation)
    # Other settings get another folder, so that no finished DNS is lost.
    folder = store.root / name / f"reduction-{digest(dns_identity(setup))[:8]}"
    files = OutputFiles(store.network(name, COUPLED), None, folder)
    settings = settings.model_copy(update={"tests": plan.random_paths or None})
    with root_bar(f"{name}: DNS and fits of the coupled network") as progress:
        return run_reduction(
            setup, cases, settings, files, progress, lambda text: note(f"{name}: {text}")
        )


def _dns_errors(study: Study, store: StudyStore, name: str) -> list[Estimate]:
    """Estimate the DNS's mesh and sample errors for each set of laws."""
    cell, method = study.cells[name], Method(**study.plan.method_keywords)
    cases, dns = study.materials_of(name).values(), partial(simulate, cell, **method._asdict())
    reaches = on_root(lambda: [find_reach(cell, case, dns) for case in cases])
    folder, fingerprint = store.root / name / "convergence", cell.fingerprint()
    estimates = [
        Estimate.of(fingerprint, case, reach, cell.dim, method, folder)
        for case, reach in zip(cases, reaches, strict=True)
    ]
    jobs = (job for estimate in estimates for job in estimate.jobs(lambda: cell, method))
    _run(f"{name}: the DNS's own errors", jobs, store)
    return estimates


def _calibration_jobs(
    study: Study, store: StudyStore, examples: dict[str, list[Example]]
) -> Iterator[Job]:
    for cell, paths in examples.items():
        cases = [dns_key(study.plan.dilatation), *(path.case.fingerprint() for path in paths)]
        for name, original in study.plan.calibrated.items():
            rounds = study.plan.networks[original].rounds
            inputs = [file_digest(store.network(cell, original)), cases, study.plan.seed, rounds]
            run = partial(_calibrate, study, store, cell, name, paths)
            yield Job((store.network(cell, name),), run, inputs, _training_code())


def _calibrate(
    study: Study, store: StudyStore, cell: str, name: str, examples: list[Example]
) -> None:
    original, seed = study.plan.calibrated[name], study.plan.seed
    network = Network.load(store.network(cell, original))
    rounds = study.plan.networks[original].rounds
    if examples:
        data, validation = _datasets(store, cell)
        network = calibrate(
            network, examples, data, seed=seed, rounds=rounds, validation=validation
        )
    network.save(store.network(cell, name))


def _datasets(store: StudyStore, cell: str) -> list[Dataset]:
    return [Dataset.load(store.data(cell, kind)) for kind in ("training", "validation")]


def _train(study: Study, store: StudyStore, cell: str, name: str) -> None:
    data, validation = _datasets(store, cell)
    study.plan.networks[name].train(data, validation, study.plan.seed, store.network(cell, name))


def _simulate(study: Study, store: StudyStore, cell: str, name: str) -> dict[str, Any]:
    """A DNS that ends early is kept as far as it went, with the reason."""
    wanted, started = study.plan.cases[name].fields_at, []
    fields: dict[str, Any] = {}

    def observe(step: int, snapshot: Snapshot) -> None:
        if step == 0:
            started.append(time.process_time())
        elif step <= (wanted or 0):
            fields.update(step=step, snapshot=snapshot)

    failure = None
    try:
        method = study.plan.method_keywords
        curve = simulate(study.cells[cell], study.cases[name], observe=observe, **method)
    except SolveError as error:
        if error.curve is None or isinstance(error, OutOfMemory):
            raise
        curve, failure = error.curve, str(error)
    solve_seconds = time.process_time() - started[-1]
    if fields:
        snapshot = fields.pop("snapshot")
        fields.update(displacement=snapshot.displacement, strain=snapshot.strain)
        write_arrays(store.fields(cell, name), fields)
    curve.save(store.curve(cell, name))
    return {"failure": failure, "solve_seconds": solve_seconds, "has_fields": bool(fields)}


def _report(
    study: Study,
    store: StudyStore,
    tests: dict[str, list[Example]],
    errors: dict[str, list[Estimate]],
) -> dict[str, Any]:
    from rve.study.reporting.report import render_report
    from rve.study.results import collect_results

    note("Predicting, and writing the report")
    results = collect_results(study, store, tests, errors)
    write_text(store.root / "results.json", json.dumps(results, indent=1))
    write_text(store.root / "report.html", render_report(study, store, results, tests))
    return results
