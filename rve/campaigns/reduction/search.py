"""The smallest coupled network that is expected to meet a target, on what the DNS has shown.

The expected error has two parts: the teacher's against the DNS, and the network's against the
teacher. Each is measured on paths that it was not fitted to, and the tests take no part.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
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
from rve.campaigns.design.walks import Stream
from rve.campaigns.reduction.reference_model import ReferenceModel, errors_on, lessons, taught
from rve.campaigns.reduction.snapshots import Snapshots

_MODES = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96)
_FIRST_MODES, _POINTS, _GROWTH = {2: 32, 3: 40}, {2: 7.5, 3: 7.0}, 0.83
"""M modes get `_POINTS` times M to the power of `_GROWTH`."""
_FINITE_POINTS = 0.75
"""Their share at finite strain, where each costs more and rubber's stress is smooth."""
_STEEPNESS, _MARGIN = 1.1, 1.5
"""The modes that are needed go as the excess of error to this power. The first size is about as
fast as a tree, so fewer are tried only with that margin."""
_MEDIAN, _TAIL = 0.285, 2.5
"""The median that keeps the worst of 24 walks within the target; the 95th percentile over it."""
_TEACHERS_SHARE, _INHERITED = 0.585, 0.7
"""Of that median; and of the held-out error, as the last teacher and the fit see all paths."""
_EXACT = 3e-4
"""An error below this is the DNS's own, and is not corrected."""
_STIFFNESS_WEIGHT = 5.0
"""This holds the cases' own stiffness throughout the fit. Meeting it later spoils the curves."""
_LESSONS, _EXAMS, _FULL_EFFORT = 300, 80, 24
_STEPS, _LESSONS_A_STEP, _DNS_PATHS_A_STEP, _AVERAGED = 32, 30, 3, 10
_DAMPING = 0.02, 0.25
_LONGER, _GAIN, _NEAR_ENOUGH = 2, 0.75, 1.1
"""The chosen size is fitted for so many times the steps again, which leaves about this share of
its error. Within the last factor of the aim, no larger one is tried."""
_LONGEST, _LAST_GAIN = 3, 0.85
"""Likewise, for a last fit where that may spare a larger size."""


class Aim(NamedTuple):
    target: float
    modes: int | None
    points: int | None
    """Sizes that are not to be searched for."""


class _Tried(NamedTuple):
    excess: float
    """Its error over what is allowed."""
    network: CoupledNetwork


def teachers_excess(errors: Array, target: float) -> float:
    """Its held-out error over what the target allows it."""
    return _teachers_median(errors) / (_TEACHERS_SHARE * _MEDIAN * target)


def _teachers_median(errors: Array) -> float:
    typical = np.maximum(np.median(errors, axis=1), errors.max(axis=1) / 4)
    return _INHERITED * float(typical.max())


class Search:
    def __init__(
        self, teacher: ReferenceModel, evidence: Sequence[Snapshots], paths: int, pool: Executor
    ) -> None:
        self._teacher, self._evidence, self._pool = teacher, evidence, pool
        # Fewer paths call for a quick answer.
        share = min(max(paths, 3) / _FULL_EFFORT, 1)
        count, exams = round(share * _LESSONS), round(share * _EXAMS)
        self._lessons = [
            path for own in evidence for path in lessons(teacher.network, own, count, pool)
        ]
        self._exams = [
            taught(teacher.network, own.walks(Stream.EXAMS, exams), pool) for own in evidence
        ]
        self._dns = [path for own in evidence for path in own.examples(Stream.FIELDS, paths)]
        self._steps = round(_STEPS * (share * len(evidence)) ** 0.5)
        self._counts = math.ceil(share * _LESSONS_A_STEP), math.ceil(share * _DNS_PATHS_A_STEP), 1
        self._terms: list[list[CurveTerm]] = []
        self._seed = evidence[0].source.seed

    def smallest(self, aim: Aim, held_out: Array, report: Callable[[str], None]) -> CoupledNetwork:
        """Or else the best. `held_out` are the teacher's errors."""
        dim, inherited = self._teacher.network.dim, _teachers_median(held_out)
        # There is little to gain by following a poor teacher closely.
        allowed = math.sqrt(max((_MEDIAN * aim.target) ** 2 - inherited**2, (0.8 * inherited) ** 2))
        density = _POINTS[dim] * (_FINITE_POINTS if self._evidence[0].case.finite else 1)
        fixed = aim.modes or (aim.points and math.ceil((aim.points / density) ** (1 / _GROWTH)))
        most = max(len(self._teacher.displacements), 1)
        sizes = [fixed] if fixed else sorted({min(own, most) for own in _MODES})
        spare = 2 * max(len(self._teacher.network.phases) - 2, 0)

        def fitted(network: CoupledNetwork, effort: int) -> _Tried:
            network = self._corrected(network, effort * self._steps)
            errors = [errors_on(network, own, self._pool) for own in self._exams]
            median, tail = np.max([np.quantile(own, [0.5, 0.95]) for own in errors], axis=0)
            typical = max(median, tail / _TAIL)
            report(
                f"{network.modes} modes and {network.points} points"
                f"{', fitted further' * (effort > 1)}: typically {percent(typical)} from the large "
                f"network, where {percent(allowed)} would do"
            )
            return _Tried(typical / allowed, network)

        @cache
        def briefly(modes: int) -> _Tried:
            points = aim.points or round(density * modes**_GROWTH) + spare
            rng = np.random.default_rng([self._seed, modes, points])
            return fitted(network_of(self._teacher.candidates, modes, points, rng), 1)

        first = _promising(sizes, fixed or min(_FIRST_MODES[dim], most), briefly)
        tried: list[_Tried] = []
        for modes in sizes[sizes.index(first) :]:
            tried += [briefly(modes), fitted(briefly(modes).network, _LONGER)]
            if not fixed and _NEAR_ENOUGH < tried[-1].excess <= _NEAR_ENOUGH / _LAST_GAIN:
                tried.append(fitted(tried[-1].network, _LONGEST))
            if (best := min(tried, key=lambda own: own.excess)).excess <= _NEAR_ENOUGH:
                break
        return best.network

    def _corrected(self, network: CoupledNetwork, count: int) -> CoupledNetwork:
        examples = [*self._dns[:8], *(exam for own in self._exams for exam in own[:8])]
        start, before = averaged([network]), errors_on(network, examples, self._pool)
        if not network.modes or before.max() < _EXACT:
            return start
        self._terms = self._terms or self._terms_for(network)
        (*kinds, own_phases), physics = self._terms, self._teacher.candidates.physics
        rng = np.random.default_rng([self._seed, network.modes, network.points, count])
        batches = (
            CurveBatch(drawn(zip(kinds, self._counts, strict=True), rng) + own_phases, damping)
            for damping in np.geomspace(*_DAMPING, count)
        )
        steps = corrections(network, physics, batches, self._pool)
        network = averaged(deque(steps, _AVERAGED * count // _STEPS))
        # No step is searched along, so a fit can go astray.
        astray = errors_on(network, examples, self._pool).mean() > 1.2 * before.mean()
        return start if astray else network

    def _terms_for(self, network: CoupledNetwork) -> list[list[CurveTerm]]:
        """The lessons, the DNS paths, other phases' stiffness and that of the cases' own."""
        samples = [own.samples(Stream.FIELDS) for own in self._evidence]
        exact = [elastic_term(network, *own[0][:2], _STIFFNESS_WEIGHT) for own in samples]
        return [
            *([curve_term(own, network) for own in kind] for kind in (self._lessons, self._dns)),
            [elastic_term(network, *one[:2], 0.3) for own in samples for one in own[1:]],
            [own._replace(windows=len(own.misfit)) for own in exact],
        ]


def _promising(left: list[int], modes: int, briefly: Callable[[int], _Tried]) -> int:
    """The fewest modes that should do once they are fitted further, or else the most."""
    enough = left[-1]
    while True:
        excess = briefly(modes).excess
        if _GAIN * excess <= _NEAR_ENOUGH:
            enough, needed = modes, modes * (_MARGIN * excess) ** _STEEPNESS
            left = [own for own in left if needed <= own < modes]
        else:
            needed = modes * (_GAIN * excess / _NEAR_ENOUGH) ** _STEEPNESS
            left = [own for own in left if own > modes]
        if not left:
            return enough
        modes = next((own for own in left if own >= needed), left[-1])
