"""A campaign of linear DNS samples, which goes on where it stopped."""

import shutil
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.arrays import read_arrays
from dmn.base.console import Progress, no_progress
from dmn.base.errors import InputError, SolveError, warning_about
from dmn.base.files import PathLike, atomic_output, check_output
from dmn.base.notation import Array
from dmn.data.dataset import Dataset
from dmn.data.probes import Probes
from rve.campaigns.designs import design, probe_design
from rve.campaigns.ranks import on_root, run_jobs
from rve.campaigns.revision import difference, dns_marks, resumed_dilatation, write_record
from rve.cells.cell import Cell
from rve.cells.fibres import fibre_record
from rve.dns.linear import LinearProblem, warn_of_locking
from rve.dns.locking import bulk_ratio
from rve.dns.solvers import chosen_solver, versions

_RECORD = "campaign.json"
_SAMPLES_PER_PROBE, _MOST_PROBES, _MOST_PHASES = 16, 12, 16


def sample(
    cell: Cell,
    samples: int = 200,
    *,
    space: str = "paper",
    seed: int = 0,
    degree: int | None = None,
    solver: str = "auto",
    output: PathLike | None = None,
    progress: Progress = no_progress,
    dilatation: str = "auto",
) -> Dataset:
    """Homogenise the cell at each point of a design. Under MPI, all ranks call it.

    A few more solutions give the dataset's `probes`.

    With `output`, the dataset is saved there, and until then each finished sample is kept in the
    folder `<output>.parts`, from which the same call resumes.
    """
    axes = {label: own.tolist() for label, own in cell.phase_axes().items()}
    if len(cell.phases) > _MOST_PHASES:
        warnings.warn(
            f"a tree needs leaves and samples for each phase, and fits {len(cell.phases)} of them "
            "poorly; give those of one material one label",
            stacklevel=2,
        )
    stiffness = design(space, cell.labels, samples, seed, cell.dim)
    made_by = versions(chosen_solver(cell, degree, solver))
    degree = cell.chosen_degree(degree)
    if output:
        record = Path(f"{output}.parts", _RECORD)
        dilatation = on_root(partial(resumed_dilatation, record, dilatation))
    identity = {
        "cell": cell.fingerprint(),
        "space": space,
        "seed": seed,
        "samples": samples,
        "degree": degree,
        **dns_marks(dilatation),
    }
    # The test design is not trained on, and so needs no probes.
    count = 0 if space == "contrast" else min(samples // _SAMPLES_PER_PROBE, _MOST_PROBES)
    materials, loads = probe_design(cell.labels, _MOST_PROBES, cell.dim)
    chosen = np.linspace(0, _MOST_PROBES - 1, count).round().astype(int)
    materials, loads, total = materials[chosen], loads[chosen], samples + count
    folder, missing = on_root(lambda: _open_parts(output, identity, total))
    if missing:
        meshed = stiffness[:, : len(cell.phases)]
        worst = meshed[bulk_ratio(meshed[:, meshed.any(axis=(0, 2, 3))]).max(axis=1).argmax()]
        on_root(lambda: _warn_of_locking(cell, degree, dilatation, worst))
    problem = cache(lambda: LinearProblem(cell, degree, solver, dilatation))

    def solve(index: int) -> None:
        try:
            if index < samples:
                result = problem().stiffness(stiffness[index])
            else:
                result = problem().moments(materials[index - samples], loads[index - samples])
        except SolveError as error:
            raise SolveError(f"sample {index}: {error}") from None
        with atomic_output(folder / f"{index}.npy") as temporary:
            np.save(temporary, result)

    def collect() -> Dataset:
        results = [read_arrays(folder / f"{index}.npy")["array"] for index in range(total)]
        meta = {"fractions": cell.fractions, "aliases": cell.aliases, "versions": made_by}
        meta |= ({"axes": axes} if axes else {}) | fibre_record(cell)
        probes = None
        if count:
            repeated = materials.repeat(loads.shape[1], axis=0)
            probes = Probes(repeated, np.vstack(loads), np.vstack(results[samples:]))
        data = Dataset(cell.labels, stiffness, np.array(results[:samples]), identity | meta, probes)
        if output:
            data.save(output)
        shutil.rmtree(folder)
        return data

    def report(done: int, _: int) -> None:
        progress((total - len(missing) + done) * samples // total, samples)

    with threadpool_limits(1):
        run_jobs([partial(solve, index) for index in missing], folder, report)
    return on_root(collect)


def _warn_of_locking(cell: Cell, degree: int, dilatation: str, phases: Array) -> None:
    with warning_about("the least compressible sample"):
        warn_of_locking(cell, degree, dilatation, phases)


def _open_parts(
    output: PathLike | None, identity: dict[str, Any], total: int
) -> tuple[Path, list[int]]:
    """The folder of finished samples, and the samples that it lacks."""
    if output:
        check_output(output)
    folder = Path(f"{output}.parts" if output else tempfile.mkdtemp())
    record = folder / _RECORD
    finished = {path.stem for path in folder.glob("[0-9]*.npy")}
    if finished and (other := difference(record, identity)):
        raise InputError(
            f"{folder}: holds an unfinished campaign with {other}; "
            "finish it, delete it, or choose another output"
        )
    write_record(record, identity)
    return folder, [index for index in range(total) if str(index) not in finished]
