"""Fitting a trained network to nonlinear curves, together with its linear-elastic data."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from dmn.base.console import Progress, no_progress
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.data.examples import Example
from dmn.data.samples.dataset import Dataset, as_dataset, shipped_datasets
from dmn.laws.mixture import Mixture
from dmn.models.coupled.network import CoupledNetwork
from dmn.models.interface import Model
from dmn.models.loading import as_network
from dmn.models.provenance import Calibration, stored
from dmn.models.tree.network import Network
from dmn.training.coupled.calibration import STEPS, recalibrated
from dmn.training.fitting.conduction import closer_in_conduction
from dmn.training.fitting.draft import Draft
from dmn.training.fitting.joint import JointObjective
from dmn.training.fitting.least_squares import minimize
from dmn.training.fitting.path_misfit import MeanPathMisfit, PathMisfit
from dmn.training.fitting.sample_misfit import Objective
from dmn.training.growing.api import error_sets, finished
from dmn.training.growing.regrowth import SLACK, exchange_leaves
from dmn.training.threads import fitting_threads
from dmn.validation.checks import check, check_cell
from dmn.validation.elastic import error_records, evaluate
from dmn.validation.identity import example_hashes, load_key, materials_key, seen_hashes, was_seen

_Kind = TypeVar("_Kind", bound=Model)
_OUTDATED = ("checks", "errors", "reduction")


class _Tuning(NamedTuple):
    weight: float = 0.2
    """The elastic samples start with this weight, against 1 for the curves."""
    conduction_weight: float = 16.0
    """Any samples of conduction have this weight against the elastic ones."""
    elastic_error: float = 0.005
    """The elastic weight is raised if the mean error ends above this, and has doubled."""
    iterations: int = 25
    work: float = 1.6e6
    """So many rounds × leaves × small-strain steps take under a minute in 2D, on two cores."""
    most_rounds: int = 60
    most_idle_rounds: int = 20
    """The search stops after so many rounds without a better score."""


_TUNING = _Tuning()


def calibrate(
    network: _Kind | PathLike,
    examples: Sequence[Example],
    data: Dataset | PathLike | None = None,
    *,
    seed: int = 0,
    rounds: int | None = None,
    validation: Dataset | PathLike | None = None,
    progress: Progress = no_progress,
) -> _Kind:
    """A network of the same size, fitted to the examples and to `data`, which a tree needs.

    A tree of a shipped cell finds its data in the package.

    Of four or more examples with the same laws, an eighth decide when to stop exchanging leaves,
    and another eighth are only reported on, in `meta`. So is `validation`. By default, `rounds` of
    exchanges are as many as take under a minute on two cores. A coupled network takes `rounds` of
    steps instead.
    """
    network = cast(_Kind, as_network(network))
    data = None if data is None else as_dataset(data)
    validation = None if validation is None else as_dataset(validation)
    if data is None and isinstance(network, Network):
        data = _shipped_data(network)
    _check_inputs(network, examples, data, rounds)
    sets = {} if data is None else error_sets(data, validation)
    rng = np.random.default_rng(seed)
    fitted, stopping, held_out = _split(examples, network, rng)
    if not held_out:
        warnings.warn(
            "no curve is held out, so the error on other paths is unknown; "
            "give four or more new ones with the same laws",
            stacklevel=2,
        )
    result: Any
    with fitting_threads() as pool:
        if isinstance(network, CoupledNetwork):
            rounds = STEPS if rounds is None else rounds
            result = recalibrated(network, (fitted, stopping), data, rounds, rng, pool, progress)
        else:
            assert isinstance(network, Network) and data is not None
            parts = fitted, stopping, held_out
            result, rounds = _calibrated_tree(network, parts, data, rounds, rng, pool, progress)

    seen = seen_hashes(network).union(
        *(example_hashes(network, example) for example in fitted + stopping)
    )
    # A coupled network's conduction has modes of its own, which calibration leaves alone.
    outdated = [*_OUTDATED, *["conduction_errors"] * isinstance(network, Network)]
    meta = {key: value for key, value in network.meta.items() if key not in outdated}
    meta["calibration"] = stored(Calibration(seed=seed, rounds=rounds, cases=tuple(sorted(seen))))
    result = replace(result, meta=meta)
    if sets:
        result = finished(result, sets, warn=isinstance(result, Network))
    elif validation is not None:
        result = result.with_meta(**error_records(result, {"validation": validation}))
    return check(result.with_meta(aliases=network.aliases or result.aliases), examples, network)


def _calibrated_tree(
    network: Network,
    examples: tuple[list[Example], list[Example], list[Example]],
    data: Dataset,
    rounds: int | None,
    rng: np.random.Generator,
    pool: Executor,
    progress: Progress,
) -> tuple[Network, int]:
    """Returns the calibrated tree, and the number of rounds of leaf exchanges."""
    fitted, stopping, held_out = examples
    misfits = path_misfits(network, [*fitted, *stopping, *held_out])[: len(fitted) + len(stopping)]
    if rounds is None:
        cases = [example.case for example in fitted]
        steps = sum(part.steps * (1 + case.finite) for case in cases for part in case.segments)
        work = steps * network.leaves * (network.dim - 1) ** 2
        rounds = min(round(_TUNING.work / work), _TUNING.most_rounds) if stopping else 0

    def objective(
        curves: list[PathMisfit], weight: float = _TUNING.weight, conduction_factor: float = 1
    ) -> JointObjective:
        elastic = Objective(data, network.phases, conduction_factor * _TUNING.conduction_weight)
        return JointObjective(elastic, weight, MeanPathMisfit(curves, network, pool))

    draft = Draft.of(network)
    if rounds and len(network.phases) > 1:
        validation = objective(misfits[len(fitted) :] or misfits)
        draft = _search(objective(misfits[: len(fitted)]), validation, draft, rounds, rng, progress)
    allowed = max(_TUNING.elastic_error, 2 * evaluate(network, data).mean_error)
    for weight in _TUNING.weight * 2.0 ** np.arange(3):
        joint = objective(misfits, weight)
        draft = minimize(joint, draft, _TUNING.iterations, gain=0, damping=1, slack=SLACK / 5).draft
        result = Network(network.dim, network.phases, *draft)
        # Measured curves may disagree with the elastic data for good reasons.
        measured = not all(example.cell for example in chain(*examples))
        if measured or evaluate(result, data).mean_error <= allowed:
            break
    final = partial(objective, misfits, weight)
    draft = closer_in_conduction(draft, network.phases, data, final, SLACK / 5)
    return Network(network.dim, network.phases, *draft), rounds


def _shipped_data(network: Network) -> Dataset | None:
    if not (cell := network.provenance.source.cell):
        return None
    datasets = map(Dataset.load, shipped_datasets().values())
    return next((data for data in datasets if data.cell == cell), None)


def _check_inputs(
    network: Model, examples: Sequence[Example], data: Dataset | None, rounds: int | None
) -> None:
    if not examples:
        raise InputError("there are no curves to calibrate on; make some with `rve paths`")
    if rounds is not None and rounds < 0:
        raise InputError(f"the number of rounds cannot be negative, as {rounds} is")
    if data is None and isinstance(network, Network):
        raise InputError("a tree needs its linear-elastic training data too; give --data")
    if data is not None and data.dim != network.dim:
        raise InputError(f"the dataset is {data.dim}D, but the network is {network.dim}D")
    sampled = None if data is None else data.cell
    check_cell(network, "the dataset", sampled)
    for example in examples:
        check_cell(network, example.name, example.cell)
        if None not in (example.cell, sampled) and example.cell != sampled:
            raise InputError(f"{example.name} is from another cell than the dataset")


def _split(
    examples: Sequence[Example], network: Model, rng: np.random.Generator
) -> tuple[list[Example], list[Example], list[Example]]:
    """Split into examples to fit, to stop on and to report on. Repeats of a load stay together."""
    groups: dict[object, list[str]] = defaultdict(list)
    loads = [load_key(network, example.case) for example in examples]
    seen = {load for load, ex in zip(loads, examples, strict=True) if was_seen(network, ex)}
    for load, example in dict(zip(loads, examples, strict=True)).items():
        if load not in seen:
            groups[materials_key(network, example.case), example.cell].append(load)
    role: dict[str, int] = {}
    for cases in groups.values():
        count = max(len(cases) // 8, 1) if len(cases) >= 4 else 0
        for place, index in enumerate(rng.permutation(len(cases))[: 2 * count]):
            role[cases[index]] = 1 + place % 2
    parts: tuple[list[Example], list[Example], list[Example]] = [], [], []
    for load, example in zip(loads, examples, strict=True):
        parts[role.get(load, 0)].append(example)
    return parts


def path_misfits(
    network: Network, examples: list[Example], pinned: bool = False
) -> list[PathMisfit]:
    """Examples with the same laws share one mixture, and so the solver's system."""
    mixtures: dict[str, Mixture] = {}
    misfits = []
    for example in examples:
        mixture = example.case.mixture_in(network)
        shared = mixtures.setdefault(materials_key(network, example.case), mixture)
        misfits.append(PathMisfit(example, network, mixture=shared, pinned=pinned))
    return misfits


def _search(
    objective: JointObjective,
    validation: JointObjective,
    draft: Draft,
    rounds: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Draft:
    """Exchange leaves until that no longer helps on the curves of `validation`."""
    fit = minimize(objective, draft, _TUNING.iterations, gain=0, damping=1, slack=SLACK)
    best, least, idle = fit.draft, np.inf, 0
    for done in range(rounds + 1):
        if done:
            trial = exchange_leaves(objective, fit.draft, done % 2 == 1, rng)
            # At first a worse tree is accepted too, as a way out of a poor local minimum.
            fit = trial if trial.cost < (1 + SLACK * (1 - done / rounds)) * fit.cost else fit
        # The error on a few validation curves is noisy, so the fitted curves count equally.
        score = fit.cost + float(np.sum(validation.residual(fit.draft) ** 2))
        best, least, idle = (fit.draft, score, 0) if score < least else (best, least, idle + 1)
        if idle == _TUNING.most_idle_rounds:
            break
        progress(done, rounds + 1)
    progress(rounds + 1, rounds + 1)
    return best
