"""A family's study: the sweep on all ranks, and then the fit and the report on rank 0."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from dmn.base.console import note, progress_bar
from dmn.base.disk.files import PathLike, write_text
from dmn.base.sources import PACKAGE, source_digest
from dmn.data.cases.case import Case
from dmn.data.members import Member
from dmn.models.family.family import Family
from dmn.models.provenance import DnsErrors, stored
from dmn.training.family.api import calibrate_family, train_family
from dmn.validation.family import check_family
from dmn.validation.identity import materials_key
from rve.campaigns.ranks import on_root, root_bar, together
from rve.campaigns.store import file_digest
from rve.campaigns.sweep import mesh_errors, run_sweep
from rve.study.family_plan import FAMILY_FILE, FamilyPlan
from rve.study.store import StudyStore


def run_family_study(plan: FamilyPlan, path: PathLike, store: StudyStore) -> dict[str, Any]:
    cases = together(lambda: plan.distinct_cases(path))
    on_root(partial(store.record_dns, plan.dilatation))
    with root_bar("Cells") as progress:
        fitted, tests = run_sweep(plan.sweep, [*cases.values()], plan.counts, store.root, progress)
    with root_bar("The cells' mesh errors") as progress:
        errors = mesh_errors(plan.sweep, [*cases.values()], store.root, progress)
    return on_root(partial(_fit_and_report, plan, store, cases, fitted, tests, errors))


def _fit_and_report(
    plan: FamilyPlan,
    store: StudyStore,
    cases: dict[str, Case],
    fitted: list[Member],
    tests: list[Member],
    errors: list[tuple[float | None, ...]],
) -> dict[str, Any]:
    from rve.study.reporting.family_report import render_family_report

    family, linear = _fit(plan, store, fitted)
    note("Predicting, and writing the report")
    family = family.with_meta(data=family.meta["data"] | {"generator": plan.sweep.generator})
    family = check_family(family, tests, linear)
    family = family.with_meta(dns_errors=_dns_errors(family, [*cases.values()], errors))
    family.save(store.root / FAMILY_FILE)
    ranges = plan.family.ranges.stored()
    results = {"title": plan.title, "family": FAMILY_FILE, "ranges": ranges}
    results |= {key: family.meta[key] for key in ("errors", "checks", "dns_errors")}
    write_text(store.root / "results.json", json.dumps(results, indent=1))
    write_text(store.root / "report.html", render_family_report(plan, family, cases, fitted, tests))
    return results


def _dns_errors(
    family: Family, cases: list[Case], errors: list[tuple[float | None, ...]]
) -> list[dict[str, Any]]:
    """The sample error is the scatter over √2: the distance of one cell from the mean of all."""
    checks, records = family.model.provenance.checks, []
    scatter = {check.materials: check.scatter[0] / 2**0.5 for check in checks if check.scatter}
    for case, (middle, largest) in zip(cases, errors, strict=True):
        key = materials_key(family.model, case)
        sample = scatter.get(key)
        record = DnsErrors(materials=key, mesh=middle, sample=sample, largest_mesh=largest)
        records.append(stored(record))
    return records


def _fit(plan: FamilyPlan, store: StudyStore, fitted: list[Member]) -> tuple[Family, Family | None]:
    """Return the family and, if it was calibrated, the family before calibration."""
    spec, file = plan.family, store.root / "linear.json"
    paths = [example.name for member in fitted for example in member.examples]
    # The further samples' scatter would drown the paths in the search for the tree's layout.
    first = [m._replace(data=m.data[: spec.samples]) for m in fitted] if paths else fitted
    sampling: dict[str, Any] = {"turns": spec.turns, "seed": plan.seed}
    train = partial(train_family, first, spec.ranges, spec.leaves, order=spec.order, **sampling)
    inputs = [_identities(first), spec.leaves, spec.order, spec.turns]
    family = linear = _load_or_fit(store, file, inputs, "Training", train)
    if not paths:
        return family, None
    cells = plan.sweep.folder(store.root).name
    stages = [("calibrated.json", "Calibration", first, spec.rounds)]
    if spec.further_samples:
        stages.append(("refined.json", "Calibration on all samples", fitted, 0))
    for name, title, members, rounds in stages:
        settings = {"rounds": rounds, "elastic_weight": spec.elastic_weight}
        inputs = [file_digest(file), _identities(members), paths, settings, cells]
        file = store.root / name
        calibrate = partial(calibrate_family, family, members, **(settings | sampling))
        family = _load_or_fit(store, file, inputs, title, calibrate)
    return family, linear


def _identities(members: list[Member]) -> list[tuple[str | None, str]]:
    parts = (data for member in members for data in (member.data, member.data.conduction) if data)
    return [(data.cell, data.fingerprint()) for data in parts]


def _load_or_fit(
    store: StudyStore, file: Path, inputs: object, title: str, fit: Callable[..., Family]
) -> Family:
    code = source_digest([PACKAGE / "training" / "family" / "api.py"])
    if not store.has([file], inputs, code):
        with progress_bar(title) as progress:
            fit(progress=progress).save(file)
        store.finish([file], inputs, code)
    return Family.load(file)
