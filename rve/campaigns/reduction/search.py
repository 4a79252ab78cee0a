"""The search for the smallest coupled network that is expected to meet a target error.

The expected error has two parts: the reference model's against the DNS, and the network's against
the reference model. Each is measured on paths that were not fitted to; the tests take no part.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import cache
from typing import NamedTuple

import numpy as np

from dmn.base.console import percent
from dmn.base.physics import Array
from dmn.models.coupled.network import CoupledNetwork
from dmn.training.coupled.correction import (
    CurveBatch,
    CurveTerm,
    averaged,
    corrections,
    curve_term,
    drawn,
    elastic_term,
)
from dmn.training.coupled.cubature import network_of
from rve.campaigns.design.random_paths import Stream
from rve.campaigns.reduction.reference_model import (
    ReferenceModel,
    errors_on,
    predicted_examples,
    synthetic_paths,
)
from rve.campaigns.reduction.snapshots import Regime


class _Tuning(NamedTuple):
    mode_counts: tuple[int, ...] = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96)
    """The sizes that the search chooses from."""
    first_modes: Mapping[int, int] = {2: 32, 3: 40}
    """The size that is tried first, by dimension. It is about as fast as a tree."""
    point_density: Mapping[int, float] = {2: 7.5, 3: 7.0}
    """By dimension: M modes get this times M to the power of `point_exponent` points."""
    point_exponent: float = 0.83
    """The points grow more slowly than the modes."""
    finite_points: float = 0.75
    """Finite strain gets this share of the points: each costs more, and the stress is smooth."""
    mode_exponent: float = 1.1
    """The modes that are needed grow as the error ratio to this power."""
    margin: float = 1.5
    """The first size is fast already, so fewer modes are tried only with this margin of error."""
    median: float = 0.285
    """A median error of this share of the target keeps the worst of 24 random paths within it."""
    tail: float = 2.5
    """The usual ratio of the errors' 95th percentile to their median."""
    reference_share: float = 0.585
    """The reference model's error may take this share of the allowed median."""
    inherited: float = 0.7
    """Only this share of the held-out error remains, since the final fits see all DNS paths."""
    negligible_error: float = 3e-4
    """An error below this is the DNS's own, and is not corrected."""
    stiffness_weight: float = 5.0
    """This holds the cases' stiffness throughout the fit. Matching it later spoils the curves."""
    full_effort: int = 24
    """With fewer DNS paths than this, a quick answer is wanted, and the next five counts shrink."""
    synthetic_paths: int = 300
    """For each case, the reference model solves so many paths to fit to."""
    validation_paths: int = 80
    """For each case, it solves so many more to choose the size by."""
    steps: int = 32
    """The Gauss-Newton steps of a brief fit, for one case."""
    synthetic_batch: int = 30
    """The synthetic paths in each step's batch."""
    dns_batch: int = 3
    """The DNS paths in each step's batch."""
    averaged_steps: int = 10
    """The last so many of every `steps` are averaged, which removes the batches' noise."""
    damping: tuple[float, float] = (0.02, 0.25)
    """The damping rises geometrically over this range during a fit."""
    long_fit: int = 2
    """The chosen size is fitted again, for this multiple of the steps."""
    long_gain: float = 0.75
    """The long fit leaves about this share of the error."""
    last_fit: int = 3
    """A last fit takes this multiple of the steps, where that may avoid a larger size."""
    last_gain: float = 0.85
    """The last fit leaves about this share of the error."""
    near_enough: float = 1.1
    """No larger size is tried once the error is within this factor of the allowed one."""


_TUNING = _Tuning()


class Aim(NamedTuple):
    target: float
    modes: int | None
    points: int | None
    """If `modes` or `points` is given, the size is fixed and not searched for."""


class _Trial(NamedTuple):
    ratio: float
    """The network's typical error, divided by the allowed one."""
    network: CoupledNetwork


def reference_error_ratio(errors: Array, target: float) -> float:
    """The reference model's held-out error, divided by what the target allows it."""
    return _inherited_error(errors) / (_TUNING.reference_share * _TUNING.median * target)


def _inherited_error(errors: Array) -> float:
    typical = np.maximum(np.median(errors, axis=1), errors.max(axis=1) / 4)
    return _TUNING.inherited * float(typical.max())


class Search:
    def __init__(
        self,
        reference: ReferenceModel,
        regime: Regime,
        paths: int,
        pool: Executor,
        brief: bool = False,
    ) -> None:
        """A `brief` search fits one size, with the least effort."""
        self._brief = brief
        self._reference, self._regime, self._pool = reference, regime, pool
        share, large = (
            min((3 if brief else max(paths, 3)) / _TUNING.full_effort, 1),
            reference.network,
        )
        count = round(share * _TUNING.synthetic_paths)
        self._synthetic = [p for dns in regime for p in synthetic_paths(large, dns, count, pool)]
        count = round(share * _TUNING.validation_paths)
        loads = (dns.loads(Stream.VALIDATION, count) for dns in regime)
        self._validation = [predicted_examples(large, cases, pool) for cases in loads]
        self._dns = [path for dns in regime for path in dns.examples(Stream.FIELDS, paths)]
        self._steps = round(_TUNING.steps * (share * len(regime)) ** 0.5)
        batch = _TUNING.synthetic_batch, _TUNING.dns_batch
        self._counts = [*(math.ceil(share * size) for size in batch), 1]
        self._terms: list[list[CurveTerm]] = []
        self._seed = regime[0].setup.seed

    def smallest(self, aim: Aim, held_out: Array, report: Callable[[str], None]) -> CoupledNetwork:
        """If no size meets the aim, return the best. `held_out` are the reference's errors."""
        dim, inherited = self._reference.network.dim, _inherited_error(held_out)
        total, exponent = _TUNING.median * aim.target, _TUNING.point_exponent
        # There is little to gain by following a poor reference model closely.
        allowed = math.sqrt(max(total**2 - inherited**2, (0.8 * inherited) ** 2))
        finite = self._regime[0].case.finite
        density = _TUNING.point_density[dim] * (_TUNING.finite_points if finite else 1)
        fixed = aim.modes or (aim.points and math.ceil((aim.points / density) ** (1 / exponent)))
        most = max(len(self._reference.displacements), 1)
        sizes = [fixed] if fixed else sorted({min(size, most) for size in _TUNING.mode_counts})
        extra_points = 2 * max(len(self._reference.network.phases) - 2, 0)

        def fitted(network: CoupledNetwork, effort: int) -> _Trial:
            network = self._corrected(network, effort * self._steps)
            errors = [errors_on(network, paths, self._pool) for paths in self._validation]
            median, tail = np.max([np.quantile(row, [0.5, 0.95]) for row in errors], axis=0)
            typical = max(median, tail / _TUNING.tail)
            report(
                f"{network.modes} modes and {network.points} points"
                f"{', fitted further' * (effort > 1)}: typically {percent(typical)} from the "
                f"reference model, where {percent(allowed)} would do"
            )
            return _Trial(typical / allowed, network)

        @cache
        def brief_fit(modes: int) -> _Trial:
            points = aim.points or round(density * modes**exponent) + extra_points
            rng = np.random.default_rng([self._seed, modes, points])
            return fitted(network_of(self._reference.candidates, modes, points, rng), 1)

        usual = fixed or min(_TUNING.first_modes[dim], most)
        if self._brief:
            return brief_fit(usual).network
        first = _promising_size(sizes, usual, brief_fit)
        trials, near_enough = list[_Trial](), _TUNING.near_enough
        for modes in sizes[sizes.index(first) :]:
            trials += [brief_fit(modes), fitted(brief_fit(modes).network, _TUNING.long_fit)]
            if not fixed and near_enough < trials[-1].ratio <= near_enough / _TUNING.last_gain:
                trials.append(fitted(trials[-1].network, _TUNING.last_fit))
            if (best := min(trials, key=lambda trial: trial.ratio)).ratio <= near_enough:
                break
        return best.network

    def _corrected(self, network: CoupledNetwork, count: int) -> CoupledNetwork:
        examples = [*self._dns[:8], *(path for paths in self._validation for path in paths[:8])]
        start, before = averaged([network]), errors_on(network, examples, self._pool)
        if not network.modes or before.max() < _TUNING.negligible_error:
            return start
        self._terms = self._terms or self._terms_for(network)
        (*kinds, case_stiffness), physics = self._terms, self._reference.candidates.physics
        rng = np.random.default_rng([self._seed, network.modes, network.points, count])
        batches = (
            CurveBatch(drawn(zip(kinds, self._counts, strict=True), rng) + case_stiffness, damping)
            for damping in np.geomspace(*_TUNING.damping, count)
        )
        steps = corrections(network, physics, batches, self._pool)
        network = averaged(deque(steps, _TUNING.averaged_steps * count // _TUNING.steps))
        # The steps have no line search, so a fit can diverge.
        diverged = errors_on(network, examples, self._pool).mean() > 1.2 * before.mean()
        return start if diverged else network

    def _terms_for(self, network: CoupledNetwork) -> list[list[CurveTerm]]:
        """Terms for synthetic paths, DNS paths, perturbed stiffnesses and the cases' stiffness."""
        samples = [sample for dns in self._regime for sample in dns.samples(Stream.FIELDS)]
        exact = [
            elastic_term(network, *s[:2], _TUNING.stiffness_weight) for s in samples if s.exact
        ]
        return [
            [curve_term(path, network) for path in self._synthetic],
            [curve_term(path, network) for path in self._dns],
            [elastic_term(network, *sample[:2], 0.3) for sample in samples if not sample.exact],
            [term._replace(windows=len(term.misfit)) for term in exact],
        ]


def _promising_size(sizes: list[int], modes: int, brief_fit: Callable[[int], _Trial]) -> int:
    """The fewest modes that should suffice after a long fit, or else the most."""
    enough, exponent = sizes[-1], _TUNING.mode_exponent
    while True:
        ratio = brief_fit(modes).ratio
        if _TUNING.long_gain * ratio <= _TUNING.near_enough:
            enough, needed = modes, modes * (_TUNING.margin * ratio) ** exponent
            sizes = [size for size in sizes if needed <= size < modes]
        else:
            needed = modes * (_TUNING.long_gain * ratio / _TUNING.near_enough) ** exponent
            sizes = [size for size in sizes if size > modes]
        if not sizes:
            return enough
        modes = next((size for size in sizes if size >= needed), sizes[-1])
