"""A campaign of nonlinear DNS paths for calibration, which goes on where it stopped."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dmn.base.console import Progress, no_progress, note
from dmn.base.errors import InputError, OutOfMemory, SolveError, blaming, unknown_name
from dmn.base.files import PathLike, check_output
from dmn.base.schema import read_toml
from dmn.data.case import Case
from dmn.data.curve import Curve
from dmn.data.examples import RECORD, Example, example_kind, example_name
from rve.campaigns.pace import pace_of
from rve.campaigns.path_design import Reach, design_paths, prescribed_strains, reach_of
from rve.campaigns.ranks import on_root, run_jobs, together
from rve.campaigns.revision import difference, dns_marks, resumed_dilatation, write_record
from rve.campaigns.walks import random_walks
from rve.cells.cell import Cell
from rve.dns.nonlinear import simulate
from rve.dns.solvers import chosen_solver
from rve.dns.stepping import PathWarning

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
    folder = Path(output)
    dilatation = on_root(partial(resumed_dilatation, folder / RECORD, dilatation))
    dns = partial(simulate, cell, degree=degree, solver=solver, dilatation=dilatation)
    count = default_count(design, case, cell.dim) if count is None else count
    reach = on_root(lambda: find_reach(cell, case, dns))
    designs = together(
        lambda: (
            random_walks(case, cell.dim, reach.strain, count, seed)
            if design == "random"
            else design_paths(case, cell.dim, reach, count, seed)
        )
    )
    paths = {folder / f"path-{index:03}.toml": own for index, own in enumerate(designs, 1)}
    identity = {
        "cell": (fingerprint := cell.fingerprint()),
        "case": case.fingerprint(),
        "design": design,
        "seed": seed,
        "degree": cell.chosen_degree(degree),
        **dns_marks(dilatation),
    }
    missing = on_root(lambda: _open_folder(folder, identity, list(paths)))
    jobs = [partial(run_path, partial(dns, slack=slack), paths[file], file) for file in missing]
    run_jobs(jobs, folder, lambda done, _: progress(count - len(missing) + done, count))
    return together(lambda: examples_of(paths, example_kind(design), fingerprint))


def examples_of(paths: dict[Path, Case], kind: type[Example], cell: str | None) -> list[Example]:
    """Of finished paths, as they were run."""
    return [
        kind(example_name(file), as_run(case, file), Curve.load(file.with_suffix(".csv")), cell)
        for file, case in paths.items()
    ]


def default_count(design: str, case: Case, dim: int) -> int:
    if design == "random":
        return 24 if dim == 2 else 12
    return 16 if case.finite else 24


def find_reach(cell: Cell, case: Case, dns: Callable[[Case], Curve]) -> Reach:
    space, path, _ = case.loading(cell.dim)
    with blaming(case.source):
        case.mixture_in(cell.with_fibre_axes(case.laws.values())).materials(space.finite)
        strains = prescribed_strains(case, cell.dim)
        driven = path.target[~path.strain_controlled].any() or path.anchored.any()
        if driven or pace_of(case, cell.dim).prelude or not (strains - space.undeformed).any():
            # Only a simulation tells how far a stress or a temperature strains the cell.
            try:
                curve = dns(case)
            except SolveError as error:
                if _hopeless(error):
                    raise
                warnings.warn(f"the paths only reach as far as the case did: {error}", stacklevel=3)
                curve = error.curve
            strains = curve.strain[np.minimum(path.steps.cumsum(), len(curve) - 1)] * space.scale
        return reach_of(case, cell.dim, strains)


def _open_folder(folder: Path, identity: dict[str, object], files: list[Path]) -> list[Path]:
    """The paths that the folder lacks. Nothing that another campaign made is replaced."""
    record = folder / RECORD
    check_output(record)
    missing = [file for file in files if not is_done(file)]
    if any(folder.glob("path-[0-9][0-9][0-9].*")) and (other := difference(record, identity)):
        raise InputError(f"{folder}: holds paths for {other}; delete it, or choose another output")
    write_record(record, identity)
    return missing


def _hopeless(error: SolveError) -> bool:
    """A path that ends early is worth keeping, unless that is the machine's fault."""
    return isinstance(error, OutOfMemory) or error.curve is None or len(error.curve) < 2


def is_done(file: Path) -> bool:
    return file.exists() and file.with_suffix(".csv").exists()


def as_run(case: Case, file: Path) -> Case:
    """With the file's load, as an earlier release may have designed another.

    Its laws are not read back: that would run again a script that defines one.
    """
    with blaming(file):
        return case.with_load(read_toml(file).get("load", []))


@contextmanager
def _naming(file: Path) -> Iterator[None]:
    """A warning about the path gets its name, and is printed on whichever rank ran it."""
    show = warnings.showwarning

    def named(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is PathWarning:
            note(f"warning: {file}: {message}")
        else:
            show(message, category, *place, **more)

    with warnings.catch_warnings():
        warnings.showwarning = named
        yield


def run_path(dns: Callable[[Case], Curve], case: Case, file: Path) -> None:
    """Write the case to `file`, and its curve beside that."""
    try:
        with _naming(file):
            curve = dns(case)
    except SolveError as error:
        if _hopeless(error):
            raise SolveError(f"{file}: {error}") from None
        note(f"warning: {file}: {error}; the converged steps are kept")
        curve = error.curve
    curve.save(file.with_suffix(".csv"))
    case.save(file)
