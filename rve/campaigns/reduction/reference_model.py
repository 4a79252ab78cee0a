"""The reference model: a large coupled network, which stands in for the DNS on hundreds of paths.

It is not fitted to the DNS curves: there are so few that this does more harm than good.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.data.cases.case import Case
from dmn.data.examples import Example
from dmn.kernels.system import NewtonOptions
from dmn.models.coupled.network import CoupledNetwork
from dmn.online.prediction import predict_as_far_as_possible
from dmn.training.coupled.correction import ROUGH
from dmn.training.coupled.cubature import Candidates, network_of
from dmn.validation.paths import measure
from rve.campaigns.design.path_design import design_paths
from rve.campaigns.design.random_paths import Stream
from rve.campaigns.reduction.candidates import candidates_of
from rve.campaigns.reduction.snapshots import Regime, Snapshots


class _Tuning(NamedTuple):
    modes_a_path: Mapping[bool, int] = {False: 5, True: 9}
    """At small and at finite strain, where it takes more modes to keep the volume."""
    mode_ratio: int = 3
    """With few paths, it still has this many times the modes of a network of fixed size."""
    mode_limits: tuple[int, int] = (48, 208)
    """The fewest and the most modes, whatever the number of DNS paths."""
    points_a_mode: int = 6
    """The cubature points for each mode."""
    pressure_shares: tuple[float, ...] = 0.35, 0.14, 0.05
    """The modes of the pressure for each of the strain, to choose from. With too many a network
    is too stiff, and with too few too soft. Narrow gaps need more, and 3D fewer."""
    newton: NewtonOptions = ROUGH._replace(contraction=0.7)
    """For synthetic paths at small strain, or with modes of the pressure: a new tangent of so many
    modes costs a dozen iterations."""
    scales: Mapping[bool, tuple[float, float]] = {False: (0.5, 1.3), True: (0.6, 1.0)}
    """The synthetic paths' reach as a share of the case's, at small and at finite strain."""


_TUNING = _Tuning()


class ReferenceModel(NamedTuple):
    candidates: Candidates
    displacements: Array
    network: CoupledNetwork
    """Its points are points of the cell, so its unknowns are the `displacements`' amplitudes."""


def build_reference(
    regime: Regime, paths: int, least: tuple[int, int], pressure_share: float
) -> ReferenceModel:
    """Build it from each case's first `paths`, with at `least` so many modes and points."""
    rng = np.random.default_rng(regime[0].setup.seed)
    wanted = _TUNING.modes_a_path[regime[0].case.finite] * paths * len(regime)
    modes = np.clip(max(wanted, _TUNING.mode_ratio * least[0]), *_TUNING.mode_limits)
    candidates, displacements = candidates_of(
        regime, paths, max(modes, least[0]), pressure_share, rng
    )
    points = max(_TUNING.points_a_mode * len(displacements) + len(candidates.fractions), least[1])
    network = network_of(candidates, len(displacements), points, rng)
    return ReferenceModel(candidates, displacements[: network.modes], network)


def held_out_errors(regime: Regime, paths: int, pool: Executor) -> tuple[Array, float]:
    """The errors (cases, paths) of a slightly worse reference model, built without those paths;
    and the share of modes of the pressure with which they are least."""
    used, shares = paths - min(paths // 4, 16), _TUNING.pressure_shares
    network = build_reference(regime, used, (0, 0), shares[0]).network
    # With too few paths to hold any out, these errors are optimistic.
    held_out = [dns.examples(Stream.FIELDS, paths)[used % paths :] for dns in regime]

    def errors_with(share: float) -> tuple[Array, float]:
        model = network
        if (shapes := network.pressures) is not None:
            model = replace(
                network, pressures=shapes[:, : round(share / shares[0] * shapes.shape[1])]
            )
        return np.array([errors_on(model, examples, pool) for examples in held_out]), share

    tried = map(errors_with, shares[:1] if network.pressures is None else shares)
    return min(tried, key=lambda found: found[0].mean())


def errors_on(network: CoupledNetwork, examples: Sequence[Example], pool: Executor) -> Array:
    errors = pool.map(lambda example: measure(network, example, ROUGH).comparison.error, examples)
    return np.array([*errors])


def synthetic_paths(
    network: CoupledNetwork, dns: Snapshots, count: int, pool: Executor
) -> list[Example]:
    """The reference model's curves: on random paths, and every sixth on a calibration path."""
    case, reach, seed = dns.uncut, dns.reach, dns.setup.seed
    designed = iter(design_paths(case, network.dim, reach, count // 6 + 1, seed))
    scales = np.random.default_rng(seed).uniform(*_TUNING.scales[case.finite], count)
    loads = dns.loads(Stream.SYNTHETIC, count, scales)
    cases = [load if i % 6 else next(designed) for i, load in enumerate(loads)]
    keeps_tangents = network.pressure_basis or not case.finite
    return predicted_examples(network, cases, pool, _TUNING.newton if keeps_tangents else ROUGH)


def predicted_examples(
    network: CoupledNetwork, cases: Sequence[Case], pool: Executor, options: NewtonOptions = ROUGH
) -> list[Example]:
    """Predict each case as far as it converges, and drop the curves that end almost at once."""

    def solved(case: Case) -> Example:
        curve, _ = predict_as_far_as_possible(network, case, options=options)
        return Example("synthetic path", case, curve)

    return [example for example in pool.map(solved, cases) if len(example.curve) > 2]
