"""A family's training data, with rotated copies where a rotation gives an equally likely cell."""

from collections.abc import Sequence

import numpy as np

from dmn.base.physics import Array, symmetric
from dmn.data.members import Member
from dmn.data.parts.microstructure import Microstructure
from dmn.data.samples.dataset import Dataset
from dmn.kernels.lanes import WIDTH
from dmn.models.family.family import Family
from dmn.models.family.ranges import expanded
from dmn.training.calibration import path_misfits
from dmn.training.family.misfit import CellResults
from dmn.training.fitting.joint import TermMisfit
from dmn.training.fitting.path_misfit import MeanPathMisfit
from dmn.training.fitting.sample_misfit import Objective

_ISOTROPIC_OVERSAMPLING = 4
"""Random fibres are only a corner of the orientation triangle, so they get more rotations."""


def rotated_elastic_samples(
    family: Family,
    members: Sequence[Member],
    turns: int,
    rng: np.random.Generator,
    weight: float = 1.0,
) -> list[CellResults]:
    """The rotated elastic samples. Their cost is divided by the number of cells with curves.

    So a cell's samples have that `weight` against a cell's curves, even if only some have curves.
    """
    results, cells = [], sum(bool(member.examples) for member in members) or len(members)
    for member in members:
        count = max((turns + 1) * len(member.data) // WIDTH, 1) * WIDTH
        data = _rotated(member.data, member.symmetry.turns(family.dim, count, rng))
        scale = (weight / cells / len(data)) ** 0.5
        objective = Objective(data, family.phases, turning_phase=_turning_phase(family))
        results.append(CellResults(*_inputs(family, member), objective, scale))
    return results


def rotated_paths(
    family: Family, members: Sequence[Member], turns: int, rng: np.random.Generator
) -> list[CellResults]:
    """The rotated curves. Their cost is a mean over the curves, where random fibres count more."""
    results, total = [], sum(len(member.examples) for member in members)
    for member in (member for member in members if member.examples):
        (terms, fraction, frame), tree = _inputs(family, member), family.select(**member.values)
        curves = path_misfits(tree, list(member.examples), pinned=True)
        isotropic = family.ranges.orientation and len(set(member.symmetry.alike)) == 1
        count = _ISOTROPIC_OVERSAMPLING * turns if isotropic else turns
        rotations = member.symmetry.turns(family.dim, count, rng)
        for rotation in rotations:
            misfit = TermMisfit(MeanPathMisfit(curves, tree, None, _turning_phase(family)))
            scale = (len(curves) / total / min(len(rotations), turns)) ** 0.5
            results.append(CellResults(terms, fraction, rotation @ frame, misfit, scale))
    return results


def _turning_phase(family: Family) -> int | None:
    return None if family.pattern.axes is None else family.pattern.filler


def _inputs(family: Family, member: Member) -> tuple[Array, float, Array]:
    (inputs,) = family.inputs(Microstructure(**member.values))
    terms, frame = expanded(family.basis, inputs)
    return terms, inputs[0], frame[: family.dim, : family.dim]


def _rotated(data: Dataset, rotations: Array) -> Dataset:
    if len(rotations) == 1:
        return data
    if part := data.conduction:
        part = _rotated(part, rotations[np.arange(max(len(rotations), len(part))) % len(rotations)])
    Q, data = data.physics.rotation(rotations), data[np.arange(len(rotations)) % len(data)]
    stiffness = symmetric(Q[:, None] @ data.stiffness @ Q[:, None].swapaxes(2, 3))
    # In each fibre's own axes a stiffness is the same in a rotated cell.
    stiffness = data.stiffness if data.in_fibre_axes else stiffness
    homogenized = symmetric(Q @ data.homogenized @ Q.swapaxes(1, 2))
    return Dataset(data.phases, stiffness, homogenized, conduction=part, scalar=data.scalar)
