"""A family's results as its fit sees them: each also turned, where that gives as likely a cell."""

from collections.abc import Sequence

import numpy as np

from dmn.base.physics import Array, mechanics, symmetric
from dmn.data.members import Member
from dmn.data.parts.microstructure import Microstructure
from dmn.data.samples.dataset import Dataset
from dmn.kernels.lanes import WIDTH
from dmn.models.family.family import Family
from dmn.models.family.ranges import expanded
from dmn.training.calibration import path_misfits
from dmn.training.family.misfit import CellResults
from dmn.training.fitting.joint import TermMisfit
from dmn.training.fitting.least_squares import Objective
from dmn.training.fitting.path_misfit import MeanPathMisfit

_RARE = 4
"""Random fibres are only a corner of the triangle, so their paths are turned so much more often."""


def elastic_views(
    family: Family,
    members: Sequence[Member],
    turns: int,
    rng: np.random.Generator,
    weight: float = 1.0,
) -> list[CellResults]:
    """Their sum of squares is that over the cells, divided by the number that have curves.

    So a cell's samples have that `weight` against a cell's curves, also where only some have those.
    """
    views, cells = [], sum(bool(own.examples) for own in members) or len(members)
    for member in members:
        count = max((turns + 1) * len(member.data) // WIDTH, 1) * WIDTH
        data = _turned(member.data, member.symmetry.turns(family.dim, count, rng))
        scale = (weight / cells / len(data)) ** 0.5
        views.append(CellResults(*_place(family, member), Objective(data, family.phases), scale))
    return views


def path_views(
    family: Family, members: Sequence[Member], turns: int, rng: np.random.Generator
) -> list[CellResults]:
    """Their sum of squares is the mean over the curves, in which the rare ones count more."""
    views, total = [], sum(len(own.examples) for own in members)
    for member in (own for own in members if own.examples):
        (terms, fraction, frame), tree = _place(family, member), family.select(**member.values)
        curves = path_misfits(tree, list(member.examples), pinned=True)
        rare = family.ranges.orientation and len(set(member.symmetry.alike)) == 1
        drawn = member.symmetry.turns(family.dim, _RARE * turns if rare else turns, rng)
        for turn in drawn:
            misfit = TermMisfit(MeanPathMisfit(curves, tree, None))
            scale = (len(curves) / total / min(len(drawn), turns)) ** 0.5
            views.append(CellResults(terms, fraction, turn @ frame, misfit, scale))
    return views


def _place(family: Family, member: Member) -> tuple[Array, float, Array]:
    (inputs,) = family.inputs(Microstructure(**member.values))
    terms, frame = expanded(family.basis, inputs)
    return terms, inputs[0], frame[: family.dim, : family.dim]


def _turned(data: Dataset, turns: Array) -> Dataset:
    if len(turns) == 1:
        return data
    Q, data = mechanics(data.dim).rotation(turns), data[np.arange(len(turns)) % len(data)]
    stiffness = symmetric(Q[:, None] @ data.stiffness @ Q[:, None].swapaxes(2, 3))
    return Dataset(data.phases, stiffness, symmetric(Q @ data.homogenized @ Q.swapaxes(1, 2)))
