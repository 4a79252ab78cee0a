"""A resumable campaign of linear DNS samples."""

import warnings
from functools import cache, partial
from hashlib import sha256

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress, no_progress
from dmn.base.disk.arrays import read_arrays
from dmn.base.disk.files import PathLike, atomic_output, check_output
from dmn.base.errors import SolveError, warning_about
from dmn.data.samples.dataset import Dataset
from dmn.data.samples.probes import Probes
from rve.campaigns.design.designs import conduction_design, design, probe_design
from rve.campaigns.ranks import on_root, run_jobs
from rve.campaigns.revision import dns_entries, resumed_dilatation
from rve.campaigns.store import Job, work_folder
from rve.cells.cell import Cell
from rve.cells.directions.fibres import fibre_record
from rve.dns.linear import LinearProblem, warn_of_locking
from rve.dns.locking import bulk_ratio
from rve.dns.solvers import chosen_solver, versions

_RECORD = "campaign.json"
_SAMPLES_PER_PROBE = 16
_MOST_PROBES = 12
_MOST_PHASES = 16
"""A tree fits more phases poorly, so they draw a warning."""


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
    conduction: int = 0,
) -> Dataset:
    """Homogenise the cell at each point of a design. Under MPI, all ranks call it.

    A few more solutions give the dataset's `probes`. `conduction` is the number of samples of
    conduction to add.

    With `output`, the dataset is saved there, and until then each finished sample is kept in the
    folder `<output>.parts`, from which the same call resumes.
    """
    axes = {label: rotation.tolist() for label, rotation in cell.phase_axes().items()}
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
        on_root(partial(check_output, output))
    # The test design is not trained on, and a composite voxel's point belongs to no one phase.
    probed = space != "contrast" and not cell.composite_voxels
    n_probes = probed * min(samples // _SAMPLES_PER_PROBE, _MOST_PROBES)
    materials, loads = probe_design(cell.labels, _MOST_PROBES, cell.dim)
    chosen = np.linspace(0, _MOST_PROBES - 1, n_probes).round().astype(int)
    materials, loads, elastic = materials[chosen], loads[chosen], samples + n_probes
    tensors = (
        conduction_design(cell.labels, conduction, seed, cell.dim) if conduction else np.empty(0)
    )
    total = elastic + conduction
    settings = {
        "cell": cell.fingerprint(),
        "space": space,
        "seed": seed,
        "samples": samples,
        "degree": degree,
    }
    problem = cache(lambda scalar=False: LinearProblem(cell, degree, solver, dilatation, scalar))

    def solve(index: int) -> None:
        try:
            if index < samples:
                result = problem().stiffness(stiffness[index])
            elif index >= elastic:
                result = problem(True).stiffness(tensors[index - elastic])
            else:
                result = problem().moments(materials[index - samples], loads[index - samples])
        except SolveError as error:
            raise SolveError(f"sample {index}: {error}") from None
        with atomic_output(files[index]) as temporary:
            np.save(temporary, result)

    def report(done: int, _: int) -> None:
        progress(done * samples // total, samples)

    def collect() -> Dataset:
        results = [read_arrays(file)["array"] for file in files]
        meta = {"fractions": cell.fractions, "aliases": cell.aliases, "versions": made_by}
        meta |= ({"axes": axes} if axes else {}) | fibre_record(cell)
        probes = None
        if n_probes:
            repeated = materials.repeat(loads.shape[1], axis=0)
            probes = Probes(repeated, np.vstack(loads), np.vstack(results[samples:elastic]))
        part = None
        if conduction:
            part = Dataset(cell.labels, tensors, np.array(results[elastic:]), scalar=True)
        homogenized = np.array(results[:samples])
        data = Dataset(cell.labels, stiffness, homogenized, settings | meta, probes, part)
        if output:
            data.save(output)
        store.clear()
        return data

    with work_folder(output and f"{output}.parts") as store, threadpool_limits(1):
        dilatation = on_root(partial(resumed_dilatation, store, _RECORD, dilatation))
        settings |= dns_entries(dilatation)
        on_root(lambda: store.begin(_RECORD, settings, "[0-9]*.npy", "an unfinished campaign with"))
        meshed = stiffness[:, : len(cell.phases)]
        worst = meshed[bulk_ratio(meshed[:, meshed.any(axis=(0, 2, 3))]).max(axis=1).argmax()]
        with warning_about("the least compressible sample"):
            on_root(partial(warn_of_locking, cell, degree, dilatation, worst))
        files = [store.root / f"{index}.npy" for index in range(total)]
        runs = [partial(solve, index) for index in range(total)]
        if output:
            # Another release of a library may design other phases from the same seed.
            designed = *stiffness, *materials, *tensors
            keys = [sha256(C.astype("<f4").tobytes()).hexdigest() for C in designed]
            store.run([Job((files[i],), runs[i], keys[i]) for i in range(total)], report)
        else:
            # Nothing resumes from a temporary folder, so its results need no records.
            run_jobs(runs, store.root, report)
        return on_root(collect)
