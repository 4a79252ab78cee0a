"""A campaign of linear DNS samples, which goes on where it stopped."""

import json
import shutil
import tempfile
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.console import Progress, no_progress
from dmn.dataset import Dataset, read_arrays
from dmn.errors import InputError, SolveError
from dmn.files import PathLike, atomic_output, check_output, read_text, write_text
from rve.campaign import on_root, run_jobs
from rve.cell import Cell
from rve.designs import design
from rve.dns.linear import LinearProblem


def sample(
    cell: Cell,
    samples: int = 200,
    *,
    space: str = "paper",
    seed: int = 0,
    degree: int | None = None,
    output: PathLike | None = None,
    progress: Progress = no_progress,
) -> Dataset:
    """Homogenise the cell at each point of a design. Under MPI, all ranks call it.

    With `output`, the dataset is saved there, and until then each finished sample is kept in the
    folder `<output>.parts`, from which the same call resumes.
    """
    stiffness = design(space, cell.labels, samples, seed)
    degree = degree or cell.default_degree
    identity = {
        "cell": cell.fingerprint(),
        "space": space,
        "seed": seed,
        "samples": samples,
        "degree": degree,
    }
    folder, missing = on_root(lambda: _open_parts(output, identity))
    problem = cache(lambda: LinearProblem(cell, degree))

    def solve(index: int) -> None:
        try:
            result = problem().stiffness(stiffness[index])
        except SolveError as error:
            raise SolveError(f"sample {index}: {error}") from None
        with atomic_output(folder / f"{index}.npy") as temporary:
            np.save(temporary, result)

    def collect() -> Dataset:
        results = [read_arrays(folder / f"{index}.npy")["array"] for index in range(samples)]
        versions = {"deep-material-network": version("deep-material-network")}
        meta = {"fractions": cell.fractions, "aliases": cell.aliases, "versions": versions}
        data = Dataset(cell.labels, stiffness, np.array(results), identity | meta)
        if output:
            data.save(output)
        shutil.rmtree(folder)
        return data

    def report(done: int, _: int) -> None:
        progress(samples - len(missing) + done, samples)

    with threadpool_limits(1):
        run_jobs([partial(solve, index) for index in missing], folder, report)
    return on_root(collect)


def _open_parts(output: PathLike | None, identity: dict[str, Any]) -> tuple[Path, list[int]]:
    """The folder of finished samples, and the samples that it lacks."""
    if output:
        check_output(output)
    folder = Path(f"{output}.parts" if output else tempfile.mkdtemp())
    record = folder / "campaign.json"
    finished = {path.stem for path in folder.glob("[0-9]*.npy")}
    if finished:
        earlier = json.loads(read_text(record))
        for key, value in identity.items():
            if earlier.get(key) != value:
                raise InputError(
                    f"{folder}: holds an unfinished campaign with another {key} "
                    f"({earlier.get(key)}, not {value}); "
                    "finish it, delete it, or choose another output"
                )
    write_text(record, json.dumps(identity))
    return folder, [index for index in range(identity["samples"]) if str(index) not in finished]
