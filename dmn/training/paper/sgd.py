"""The paper's trainer: a balanced tree, stochastic gradient descent, and compression."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress, no_progress
from dmn.base.cores import allowed_cores
from dmn.base.disk.files import PathLike, read_json, write_text
from dmn.base.errors import InputError
from dmn.base.physics import Array, mechanics, plane_rotation
from dmn.data.samples.dataset import Dataset, as_dataset
from dmn.kernels.lanes import WIDTH
from dmn.kernels.point import kernel_dims
from dmn.models.tree.network import Network
from dmn.training.growing.api import error_sets, finished
from dmn.training.paper.compression import compress
from dmn.training.paper.descent import Parameters, absolute_angles, descend
from dmn.validation.elastic import evaluate

MAX_DEPTH = 12


class _Tuning(NamedTuple):
    compress_every: int = 10
    save_every: int = 200
    """After so many epochs, merging at any angle is tried, and the checkpoint is written."""
    first_rate: float = 0.1


_TUNING = _Tuning()


@dataclass
class _Run:
    tree: Parameters
    rate: float
    history: dict[str, list[float]]


def train_sgd(
    data: Dataset | PathLike,
    depth: int = 5,
    *,
    epochs: int = 10_000,
    restarts: int = 1,
    seed: int = 0,
    validation: Dataset | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress = no_progress,
) -> Network:
    """Train from `restarts` random starts, in parallel, and keep the lowest training error.

    The same call resumes from `checkpoint`, with the same result; the caller deletes that file.
    With no epochs, the result is the untrained network.
    """
    data = as_dataset(data)
    if data.dim != 2:
        raise InputError("the paper's trainer is for 2D data; use the default method")
    if not 1 <= depth <= MAX_DEPTH or 2**depth < len(data.phases):
        raise InputError(f"the depth must be from 1 to {MAX_DEPTH}, with a leaf for each phase")
    if epochs < 0 or restarts < 1:
        raise InputError("the epochs must not be negative, and there must be at least one start")
    sets = error_sets(data, validation)
    inputs, compliance = data.network_inputs(), np.linalg.inv(data.homogenized)
    dims, xi = kernel_dims(mechanics(2), WIDTH), 2.0 ** (depth - 1)
    identity = {"depth": depth, "epochs": epochs, "restarts": restarts, "seed": seed} | {
        name: [samples.fingerprint(), samples.homogenized.sum()] for name, samples in sets.items()
    }

    def record(run: _Run, epoch: int) -> None:
        network = to_network(run.tree, data.phases)
        errors = {name: evaluate(network, samples).mean_error for name, samples in sets.items()}
        for name, value in ({"epoch": epoch, "leaves": network.leaves} | errors).items():
            run.history.setdefault(name, []).append(value)

    def try_merging_at_any_angle(run: _Run, shuffles: Array) -> None:
        """Opposite tilts of redundant leaves cancel, so descent alone barely aligns them."""
        merged = compress(run.tree, tolerance=1.0)
        if len(merged.z) < len(run.tree.z):
            merged.z[:] *= xi / merged.z.sum()
            rate = descend(dims, merged, inputs, compliance, shuffles, xi, _TUNING.first_rate)
            merged = compress(merged)
            new, old = (evaluate(to_network(t, data.phases), data) for t in (merged, run.tree))
            if new.mean_error < old.mean_error / 2:
                run.tree, run.rate = merged, rate

    def advance(start: int, first: int, last: int) -> None:
        run = runs[start]
        for epoch in range(first, last, _TUNING.compress_every):
            end = min(epoch + _TUNING.compress_every, last)
            samples = np.tile(np.arange(len(data)), (end - epoch, 1))
            shuffles = np.random.default_rng([seed, start, end]).permuted(samples, axis=1)
            run.rate = descend(dims, run.tree, inputs, compliance, shuffles, xi, run.rate)
            run.tree = compress(run.tree)
            if end % _TUNING.save_every == 0:
                try_merging_at_any_angle(run, shuffles)
            if end <= _TUNING.save_every or end % 50 == 0 or end == epochs:
                record(run, end)

    runs = _resume(Path(checkpoint), identity) if checkpoint else []
    for start in range(len(runs), restarts):
        tree = initial_tree(depth, len(data.phases), np.random.default_rng([seed, start]))
        runs.append(_Run(tree, _TUNING.first_rate, {}))
        record(runs[-1], 0)
    with threadpool_limits(1), ThreadPoolExecutor(allowed_cores()) as pool:
        for first in range(int(runs[0].history["epoch"][-1]), epochs, _TUNING.save_every):
            last = min(first + _TUNING.save_every, epochs)
            list(pool.map(advance, range(restarts), [first] * restarts, [last] * restarts))
            if checkpoint:
                saved = [[[a.tolist() for a in run.tree], run.rate, run.history] for run in runs]
                write_text(checkpoint, json.dumps({"identity": identity, "runs": saved}))
            progress(last, epochs)
    start = min(range(restarts), key=lambda index: runs[index].history["training"][-1])
    network = to_network(runs[start].tree, data.phases)
    settings = {"seed": seed, "depth": depth, "restarts": restarts, "best_start": start}
    return finished(
        network, sets, warn=epochs > 0, method="sgd", history=runs[start].history, **settings
    )


def initial_tree(depth: int, phases: int, rng: np.random.Generator) -> Parameters:
    """The balanced tree with 3 · 2^depth − 1 random parameters, and phases that alternate."""
    leaves = 2**depth
    return Parameters(
        np.arange(2 * leaves - 2).reshape(-1, 2),
        np.arange(leaves) % phases,
        rng.uniform(0.2, 0.8, leaves),
        rng.uniform(-np.pi / 2, np.pi / 2, 2 * leaves - 1),
    )


def to_network(tree: Parameters, phases: tuple[str, ...]) -> Network:
    """The same tree with absolute normals and rotations. All its leaves must be active."""
    axes, leaves = plane_rotation(absolute_angles(tree)), len(tree.z)
    return Network(
        2, phases, tree.leaf_phase, tree.z, tree.children, axes[leaves:, :, 1], axes[:leaves]
    )


def _resume(checkpoint: Path, identity: dict[str, Any]) -> list[_Run]:
    if not checkpoint.exists():
        return []
    try:
        saved = read_json(checkpoint)
        before = saved["identity"]
        changed = [key for key in identity | before if before.get(key) != identity.get(key)]
        runs = []
        for (children, *arrays), rate, history in saved["runs"]:
            tree = Parameters(np.array(children, dtype=int).reshape(-1, 2), *map(np.array, arrays))
            runs.append(_Run(tree, rate, history))
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{checkpoint}: is not a whole checkpoint; delete it") from None
    if changed:
        raise InputError(
            f"{checkpoint}: holds an unfinished training with other settings or data "
            f"({', '.join(changed)}); finish it, delete it, or choose another output"
        )
    return runs
