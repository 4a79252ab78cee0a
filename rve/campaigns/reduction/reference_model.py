"""A large coupled network, which stands in for the DNS on hundreds of paths.

It is not corrected: on so few curves, that does it more harm than good.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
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
from rve.campaigns.design.walks import Stream
from rve.campaigns.reduction.candidates import candidates_of
from rve.campaigns.reduction.snapshots import Snapshots

_FEWEST_MODES, _MOST_MODES, _POINTS_A_MODE = 48, 208, 6
_MODES_A_PATH = {False: 5, True: 9}
"""At small and at finite strain, where it takes more of them to keep the volume."""
_EFFORT = ROUGH._replace(contraction=0.7)
"""For small-strain lessons. A new tangent of so many modes costs a dozen iterations."""
_SCALES = {False: (0.5, 1.3), True: (0.6, 1.0)}
"""Of the lessons' range, at small and at finite strain."""


class ReferenceModel(NamedTuple):
    candidates: Candidates
    displacements: Array
    network: CoupledNetwork
    """Its points are the cell's own, so its amplitudes are those of the `displacements`."""


def teacher_of(evidence: Sequence[Snapshots], paths: int, least: tuple[int, int]) -> ReferenceModel:
    """With at `least` so many modes and points."""
    rng = np.random.default_rng(evidence[0].source.seed)
    wanted = _MODES_A_PATH[evidence[0].case.finite] * paths * len(evidence)
    modes = np.clip(wanted, _FEWEST_MODES, _MOST_MODES)
    candidates, displacements = candidates_of(evidence, paths, max(modes, least[0]), rng)
    points = max(_POINTS_A_MODE * len(displacements) + len(candidates.fractions), least[1])
    network = network_of(candidates, len(displacements), points, rng)
    return ReferenceModel(candidates, displacements[: network.modes], network)


def held_out_errors(evidence: Sequence[Snapshots], paths: int, pool: Executor) -> Array:
    """(cases, paths): of a teacher that is built without them, and so is a little worse."""
    shown = paths - min(paths // 4, 16)
    network = teacher_of(evidence, shown, (0, 0)).network
    # With too few paths to hold any out, these errors flatter it.
    held = [own.examples(Stream.FIELDS, paths)[shown % paths :] for own in evidence]
    return np.array([errors_on(network, own, pool) for own in held])


def errors_on(network: CoupledNetwork, examples: Sequence[Example], pool: Executor) -> Array:
    return np.array(
        [*pool.map(lambda own: measure(network, own, ROUGH).comparison.error, examples)]
    )


def lessons(
    teacher: CoupledNetwork, evidence: Snapshots, count: int, pool: Executor
) -> list[Example]:
    """Its curves on random walks of various ranges and, for one in six, on calibration paths."""
    case, reach, seed = evidence.case, evidence.reach, evidence.source.seed
    designed = iter(design_paths(case, teacher.dim, reach, count // 6 + 1, seed))
    scales = np.random.default_rng(seed).uniform(*_SCALES[case.finite], count)
    walks = evidence.walks(Stream.LESSONS, count, scales)
    cases = [own if i % 6 else next(designed) for i, own in enumerate(walks)]
    return taught(teacher, cases, pool, ROUGH if case.finite else _EFFORT)


def taught(
    teacher: CoupledNetwork, cases: Sequence[Case], pool: Executor, options: NewtonOptions = ROUGH
) -> list[Example]:
    """Each as far as it gets."""

    def solved(own: Case) -> Example:
        return Example("lesson", own, predict_as_far_as_possible(teacher, own, options=options)[0])

    return [own for own in pool.map(solved, cases) if len(own.curve) > 2]
