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
from rve.campaigns.revision import FIRST, dns_key, place_of
from rve.campaigns.sampling import sample
from rve.campaigns.store import Job, OtherSettings, file_digest, work_folder
from rve.dns.nonlinear import SLACK, Method, simulate
from rve.dns.output.fields import Snapshot
from rve.study.family_plan import FamilyPlan, read_any_plan
from rve.study.family_runner import run_family_study
from rve.study.plan import COUPLED, Plan, Study, build_cells, build_study
from rve.study.store import StudyStore

_MOST_SHARED_WALKS = 24
"""For each set of laws. Calibration takes longer with each, and is meant to take a minute."""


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
    _run("Training and nonlinear DNS", chain(_trainings(study, store), _cases(study, store)), store)
    reduced = {own: _reduce(study, store, own, plan.coupled) for own in cells if plan.coupled}
    if plan.calibrated:
        examples = {own: _to_calibrate_on(study, store, own, reduced.get(own)) for own in cells}
        _run("Calibration", _calibrations(study, store, examples), store)
    walks = {own: _to_test_on(study, store, own, reduced.get(own)) for own in cells}
    errors = {
        own: reduced[own].dns_errors if own in reduced else _dns_errors(study, store, own)
        for own in cells
    }
    return on_root(partial(_report, study, store, walks, errors))


def _training_code() -> list[str]:
    """Networks are cheap, so any change in the code that fits them makes them again."""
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
        output, inputs = (
            store.data(name, kind),
            [cell.fingerprint(), count, space, seed, plan.degree],
        )
        if not count or on_root(partial(store.has, [output], inputs, code)):
            continue
        with root_bar(f"{name}: {kind} samples") as progress:
            draw = partial(sample, cell, count, space=space, seed=seed, output=output, **method)
            try:
                draw(progress=progress)
            except OtherSettings:
                # The study was edited after an interruption.
                with work_folder(f"{output}.parts") as parts:
                    on_root(parts.clear)
                draw(progress=progress)
        on_root(partial(store.finish, [output], inputs, code))


def _trainings(study: Study, store: StudyStore) -> Iterator[Job]:
    for cell in study.cells:
        data = [file_digest(store.data(cell, kind)) for kind in ("training", "validation")]
        for name, recipe in study.plan.networks.items():
            settings = recipe.model_dump(exclude={"published", "calibrate", "rounds"})
            run, inputs = partial(_train, study, store, cell, name), [data, study.plan.seed]
            yield Job((store.network(cell, name),), run, [*inputs, settings], _training_code())


def _cases(study: Study, store: StudyStore) -> Iterator[Job]:
    """The DNS of each, with the longest first."""

    def effort(names: tuple[str, str]) -> int:
        cell, case = study.cells[names[0]], study.cases[names[1]]
        return cell.element_count * sum(own.steps for own in case.segments) * (1 + case.finite)

    plan, code = study.plan, dns_key(study.plan.dilatation)
    every = [(cell, name) for cell in study.cells for name in study.cases_of(cell)]
    for cell, name in sorted(every, key=effort, reverse=True):
        case, files = study.cases[name], (store.curve(cell, name),)
        given, laws = study.cells[cell].fingerprint(), list(map(file_digest, case.law_files()))
        inputs, earlier = (
            [given, plan.degree, own, plan.cases[name].fields_at]
            for own in (case.fingerprint(), [case.table(), laws])
        )
        inputs = earlier if store.has(files, earlier, code) else inputs
        yield Job(files, partial(_simulate, study, store, cell, name), inputs, code)


def _paths(
    study: Study, store: StudyStore, name: str, design: str, count: int | None
) -> list[Example]:
    plan, cell, examples = study.plan, study.cells[name], []

    def folder(title: str, case: str) -> Path:
        given, key = [cell.fingerprint(), case, plan.seed], dns_key(plan.dilatation)
        settings = repr([*given, plan.degree, *[key] * (key != FIRST)])
        return store.paths(name, title, sha256(settings.encode()).hexdigest()[:8], design)

    for title, case in study.materials_of(name).items():
        output = place_of(case, partial(folder, title))
        with root_bar(f"{name}: {design} paths for {title}") as progress:
            options = plan.method_keywords | {"seed": plan.seed, "design": design, "slack": SLACK}
            examples += run_paths(cell, case, output, count, progress=progress, **options)
    return examples


def _to_calibrate_on(
    study: Study, store: StudyStore, name: str, reduced: Reduced | None
) -> list[Example]:
    if reduced and study.plan.paths is None:
        return [walk for own in reduced.built_on for walk in own[:_MOST_SHARED_WALKS]]
    return _paths(study, store, name, "calibration", study.plan.paths)


def _to_test_on(
    study: Study, store: StudyStore, name: str, reduced: Reduced | None
) -> list[Example]:
    if reduced:
        return reduced.tests
    count = study.plan.random_paths
    return _paths(study, store, name, "random", count) if count else []


def _reduce(study: Study, store: StudyStore, name: str, settings: Settings) -> Reduced:
    plan, cell, cases = study.plan, study.cells[name], [*study.cases_of(name).values()]
    source = DnsSetup(cell, plan.degree, plan.solver, plan.seed, dilatation=plan.dilatation)
    # Other settings get another folder, so that no finished DNS is lost.
    folder = store.root / name / f"reduction-{digest(dns_identity(source))[:8]}"
    files = OutputFiles(store.network(name, COUPLED), None, folder)
    settings = settings.model_copy(update={"tests": plan.random_paths or None})
    with root_bar(f"{name}: DNS and fits of the coupled network") as progress:
        return run_reduction(
            source, cases, settings, files, progress, lambda text: note(f"{name}: {text}")
        )


def _dns_errors(study: Study, store: StudyStore, name: str) -> list[Estimate]:
    """For each set of laws."""
    cell, method = study.cells[name], Method(**study.plan.method_keywords)
    cases, dns = study.materials_of(name).values(), partial(simulate, cell, **method._asdict())
    reaches = on_root(lambda: [find_reach(cell, own, dns) for own in cases])
    folder, fingerprint = store.root / name / "convergence", cell.fingerprint()
    estimates = [
        Estimate.of(fingerprint, case, reach, cell.dim, method, folder)
        for case, reach in zip(cases, reaches, strict=True)
    ]
    jobs = together(lambda: [job for own in estimates for job in own.jobs(lambda: cell, method)])
    with root_bar(f"{name}: the DNS's own errors") as progress:
        store.run(jobs, progress)
    return estimates


def _calibrations(
    study: Study, store: StudyStore, examples: dict[str, list[Example]]
) -> Iterator[Job]:
    for cell, own in examples.items():
        cases = [dns_key(study.plan.dilatation), *(one.case.fingerprint() for one in own)]
        for name, original in study.plan.calibrated.items():
            rounds = study.plan.networks[original].rounds
            inputs = [file_digest(store.network(cell, original)), cases, study.plan.seed, rounds]
            run = partial(_calibrate, study, store, cell, name, own)
            yield Job((store.network(cell, name),), run, inputs, _training_code())


def _calibrate(
    study: Study, store: StudyStore, cell: str, name: str, examples: list[Example]
) -> None:
    original, seed = study.plan.calibrated[name], study.plan.seed
    network, rounds = (
        Network.load(store.network(cell, original)),
        study.plan.networks[original].rounds,
    )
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
        curve = simulate(
            study.cells[cell], study.cases[name], observe=observe, **study.plan.method_keywords
        )
    except SolveError as error:
        if error.curve is None or isinstance(error, OutOfMemory):
            raise
        curve, failure = error.curve, str(error)
    solve_seconds = time.process_time() - started[-1]
    if fields:
        shown = fields["snapshot"]
        own = {"step": fields["step"], "displacement": shown.displacement, "strain": shown.strain}
        write_arrays(store.fields(cell, name), own)
    curve.save(store.curve(cell, name))
    return {"failure": failure, "solve_seconds": solve_seconds, "has_fields": bool(fields)}


def _report(
    study: Study,
    store: StudyStore,
    walks: dict[str, list[Example]],
    errors: dict[str, list[Estimate]],
) -> dict[str, Any]:
    from rve.study.reporting.report import render_report
    from rve.study.results import collect_results

    note("Predicting, and writing the report")
    results = collect_results(study, store, walks, errors)
    write_text(store.root / "results.json", json.dumps(results, indent=1))
    write_text(store.root / "report.html", render_report(study, store, results, walks))
    return results
