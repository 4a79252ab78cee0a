"""Training a network on a dataset."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.console import Progress, no_progress
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.data.samples.dataset import Dataset, as_dataset
from dmn.models.tree.network import Network
from dmn.training.fitting.conduction import closer_in_conduction
from dmn.training.fitting.draft import Draft
from dmn.training.fitting.joint import JointObjective
from dmn.training.fitting.least_squares import Misfit, minimize
from dmn.training.fitting.moment_misfit import MomentMisfit
from dmn.training.fitting.sample_misfit import Objective
from dmn.training.growing.diagnosis import warn_of_broken_bounds, warn_of_poor_fit
from dmn.training.growing.growth import grow
from dmn.training.growing.regrowth import exchange_leaves
from dmn.training.growing.ties import best_fit, first_largest
from dmn.validation.elastic import error_records, evaluate

MAX_LEAVES = 1024


class _Tuning(NamedTuple):
    conduction_weight: float = 0.08
    """Any samples of conduction have this weight against the elastic ones, until the last fit."""
    conduction_among_starts: float = 256
    """That weight is so much larger in choosing a start. Otherwise the start whose last fit to
    conduction gave up soonest would win."""
    leaves_for_probes: int = 16
    """A smaller tree has no parameters to spare for the strain moments."""
    exchanges: int = 18
    """So many exchanges of leaves are tried in the fit to the strain moments."""


_TUNING = _Tuning()


def train(
    data: Dataset | PathLike,
    leaves: int = 32,
    *,
    seed: int = 0,
    validation: Dataset | PathLike | None = None,
    progress: Progress = no_progress,
    restarts: int = 1,
) -> Network:
    """Grow a network of `leaves` leaves, or of fewer if those already fit exactly.

    It is fitted to the data's `conduction` too, if they have that. Of `restarts` trees, the one
    that fits the data best is kept.
    `validation` is only reported on, in `meta`: it neither steers nor stops the fit.
    """
    data, validation = as_dataset(data), None if validation is None else as_dataset(validation)
    if not 1 <= leaves <= MAX_LEAVES:
        raise InputError(f"the number of leaves must be from 1 to {MAX_LEAVES}, not {leaves}")
    if restarts < 1:
        raise InputError(f"the number of restarts must be at least 1, not {restarts}")
    sets, rng = error_sets(data, validation), np.random.default_rng(seed)
    in_cell_axes, starts = data.in_cell_axes(), []
    # The matrices are too small for threads to pay, and one thread repeats exactly.
    with threadpool_limits(1):
        for start in range(restarts):
            history: dict[str, list[float]] = {name: [] for name in ("leaves", *sets)}
            for draft in _stages(in_cell_axes, leaves, rng):
                rotations = None if data.axes is None else data.axes[draft.leaf_phase]
                network = Network(data.dim, data.phases, *draft._replace(rotations=rotations))
                history["leaves"].append(network.leaves)
                for name, samples in sets.items():
                    history[name].append(evaluate(network, samples).mean_error)
                progress(start * leaves + network.leaves, restarts * leaves)
            samples_misfit = _on_samples(in_cell_axes, _TUNING.conduction_among_starts)
            cost = float(np.sum(samples_misfit.residual(draft) ** 2))
            starts.append((cost, network, history))
    _, network, history = starts[first_largest(-np.array([cost for cost, *_ in starts]))]
    return finished(network, sets, method="grow", seed=seed, history=history)


def _on_samples(data: Dataset, conduction_factor: float = 1) -> Objective:
    return Objective(data, None, conduction_factor * _TUNING.conduction_weight)


def _stages(data: Dataset, leaves: int, rng: np.random.Generator) -> Iterator[Draft]:
    """The tree at each size. The last one is also fitted to the probes, if the data have them."""
    probes = data.probes if leaves >= _TUNING.leaves_for_probes else None

    def objective(conduction_factor: float = 1) -> Misfit:
        samples = _on_samples(data, conduction_factor)
        return JointObjective(samples, 1.0, MomentMisfit(data, probes)) if probes else samples

    for draft in grow(_on_samples(data), leaves, rng):
        if draft.leaves == leaves and probes:
            fit = minimize(joint := objective(), draft, 30)
            for done in range(_TUNING.exchanges):
                trial = exchange_leaves(joint, fit.draft, done % 3 > 0, rng)
                fit = best_fit([fit, trial])
            draft = minimize(joint, fit.draft, 100, gain=2e-4).draft
        if draft.leaves == leaves:
            draft = closer_in_conduction(draft, data.phases, data, objective)
        yield draft


def error_sets(data: Dataset, validation: Dataset | None) -> dict[str, Dataset]:
    """The datasets to report on, after checking them."""
    if data.scalar or (validation and validation.scalar):
        raise InputError("a dataset has only samples of conduction; a tree needs elastic ones too")
    if data.fractions is not None:
        warn_of_broken_bounds(data.in_cell_axes(), data.fractions)
    if validation is None:
        return {"training": data}
    if validation.dim != data.dim:
        raise InputError(f"the validation data are {validation.dim}D, the others {data.dim}D")
    cells = {samples.cell for samples in (data, validation)}
    if None not in cells and len(cells) > 1:
        raise InputError("the validation data are from another cell than the training data")
    seen = {sample.tobytes() for sample in data.network_inputs()}
    held_out = validation.network_inputs(data.phases)
    if shared := sum(sample.tobytes() in seen for sample in held_out):
        raise InputError(
            f"{shared} validation samples are also training samples, so they are not held out; "
            "sample the validation data with another --seed"
        )
    return {"training": data, "validation": validation}


def finished(
    network: Network, sets: dict[str, Dataset], warn: bool = True, **provenance: Any
) -> Network:
    """The network with its provenance and errors, after a warning if it fits badly."""
    data = sets["training"]
    records = error_records(network, sets)
    if warn:
        warn_of_poor_fit(records["errors"]["training"]["mean_error"], network.leaves)
    return network.with_meta(
        aliases=data.aliases,
        data=data.meta | {"fingerprint": data.fingerprint()},
        **records,
        **provenance,
    )
