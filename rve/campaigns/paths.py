"""A resumable campaign of nonlinear DNS paths, for calibration or testing."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dmn.base.console import Progress, no_progress, note
from dmn.base.disk.files import PathLike, atomic_output, read_bytes, write_text
from dmn.base.errors import InputError, OutOfMemory, SolveError, blaming, unknown_name
from dmn.base.schema import read_toml
from dmn.data.cases.case import Case, case_text
from dmn.data.curves.curve import Curve
from dmn.data.examples import RECORD, Example, example_kind, example_name
from dmn.laws.registry import check_can_be_saved
from rve.campaigns.design.pace import pace_of
from rve.campaigns.design.path_design import Reach, design_paths, prescribed_strains, reach_of
from rve.campaigns.design.random_paths import random_load_paths
from rve.campaigns.ranks import on_root, together
from rve.campaigns.revision import dns_entries, resumed_dilatation
from rve.campaigns.store import Job, work_folder
from rve.cells.cell import Cell
from rve.dns.iteration.stepping import PathWarning
from rve.dns.nonlinear import simulate
from rve.dns.solvers import chosen_solver

DESIGNS = ("calibration", "random")


def run_paths(
    cell: Cell,
    case: Case,
    output: PathLike,
    count: int | None = None,
    *,
    design: str = "calibration",
    seed: int = 0,
    degree: int | None = None,
    solver: str = "auto",
    progress: Progress = no_progress,
    dilatation: str = "auto",
    slack: float = 0.0,
) -> list[Example]:
    """Simulate `count` paths with the case's laws, as pairs of files in the folder `output`.

    The "calibration" design is to fit a network to, and the "random" one to test it on. The case's
    own path is in neither. Under MPI, all ranks call it. Finished paths are kept, also if `count`
    grows, and one that ends early is kept as far as it converged. `slack` is as in `simulate`.
    """
    if design not in DESIGNS:
        raise unknown_name("design", design, DESIGNS)
    try:
        cell.phase_axes()
    except InputError as error:
        warnings.warn(str(error), stacklevel=2)
    chosen_solver(cell, degree, solver)
    case = case.without_failure()
    check_can_be_saved(case.laws.values())
    count = default_count(design, case, cell.dim) if count is None else count
    with work_folder(Path(output)) as store:
        dilatation = on_root(partial(resumed_dilatation, store, RECORD, dilatation))
        dns = partial(simulate, cell, degree=degree, solver=solver, dilatation=dilatation)
        reach = on_root(lambda: find_reach(cell, case, dns))
        designs = together(
            lambda: (
                random_load_paths(case, cell.dim, reach.strain, count, seed)
                if design == "random"
                else design_paths(case, cell.dim, reach, count, seed)
            )
        )
        paths = {store.root / f"path-{i:03}.toml": load for i, load in enumerate(designs, 1)}
        # A folder from an earlier release keeps that release's fingerprint of the case.
        old_key = case.fingerprint(with_folders=True)
        is_old = store.settings(RECORD).get("case") == old_key
        settings = {
            "cell": (fingerprint := cell.fingerprint()),
            "case": old_key if is_old else case.fingerprint(),
            "design": design,
            "seed": seed,
            "degree": cell.chosen_degree(degree),
            **dns_entries(dilatation),
        }
        on_root(lambda: store.begin(RECORD, settings, "path-[0-9][0-9][0-9].*", "paths for"))
        loose_dns = partial(dns, slack=slack)
        jobs = [path_job(loose_dns, load, file, float(slack)) for file, load in paths.items()]
        store.run(jobs, progress)
        return together(lambda: examples_of(paths, example_kind(design), fingerprint))


def examples_of(paths: dict[Path, Case], kind: type[Example], cell: str | None) -> list[Example]:
    """Load finished paths as examples, with the loads that were actually simulated."""
    return [
        kind(example_name(file), as_run(case, file), Curve.load(file.with_suffix(".csv")), cell)
        for file, case in paths.items()
    ]


def default_count(design: str, case: Case, dim: int) -> int:
    if design == "random":
        return 24 if dim == 2 else 12
    return 16 if case.finite else 24


def find_reach(cell: Cell, case: Case, dns: Callable[[Case], Curve]) -> Reach:
    physics, path, _ = case.loading(cell.dim)
    with blaming(case.source):
        case.mixture_in(cell.with_fibre_axes(case.laws.values())).materials(physics)
        strains = prescribed_strains(case, cell.dim)
        stress_driven = path.target[~path.strain_controlled].any() or path.anchored.any()
        strained = (strains - physics.undeformed).any()
        if stress_driven or pace_of(case, cell.dim).thermal_ramps or not strained:
            # Only a simulation tells how far a stress or a temperature strains the cell.
            try:
                curve = dns(case)
            except SolveError as error:
                if _is_fatal(error):
                    raise
                warnings.warn(f"the paths only reach as far as the case did: {error}", stacklevel=3)
                curve = error.curve
            strains = curve.strain[np.minimum(path.steps.cumsum(), len(curve) - 1)] * physics.scale
        return reach_of(case, cell.dim, strains)


def _is_fatal(error: SolveError) -> bool:
    """A path that ends early is worth keeping, unless memory ran out or no step converged."""
    return isinstance(error, OutOfMemory) or error.curve is None or len(error.curve) < 2


def as_run(case: Case, file: Path) -> Case:
    """The case with the load saved in `file`, since an earlier release may have designed another.

    The laws are not read back, because that would rerun any script that defines a user's law.
    """
    with blaming(file):
        return case.with_load(read_toml(file).get("load", []))


@contextmanager
def _warnings_named_after(file: Path) -> Iterator[None]:
    """Prefix warnings about the path with its file, and print them on whichever rank runs it."""
    show = warnings.showwarning

    def named(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is PathWarning:
            note(f"warning: {file}: {message}")
        else:
            show(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.showwarning = named
        yield


def path_job(dns: Callable[[Case], Curve], case: Case, file: Path, inputs: object = None) -> Job:
    """A job that simulates the case, and writes it to `file` with its curve beside it."""
    return Job((file, file.with_suffix(".csv")), partial(_run_path, dns, case, file), inputs)


def _run_path(dns: Callable[[Case], Curve], case: Case, file: Path) -> None:
    try:
        with _warnings_named_after(file):
            curve = dns(case)
    except SolveError as error:
        if _is_fatal(error):
            raise SolveError(f"{file}: {error}") from None
        note(f"warning: {file}: {error}; the converged steps are kept")
        curve = error.curve
    curve.save(file.with_suffix(".csv"))
    write_text(file, case_text(case, file.parent))
    # `Case.load` finds these copies, if the folder is moved away from the laws' files.
    for source in case.law_files():
        if not (copy := file.with_name(source.name)).exists():
            with atomic_output(copy) as temporary:
                temporary.write_bytes(read_bytes(source))
