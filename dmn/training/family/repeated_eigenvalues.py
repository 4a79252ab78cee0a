"""Where two eigenvalues of the orientation meet, the tree's axes change places.

A tree is not quite isotropic between them, so its answer jumps there. These views ask it for one
curve under every such turn: its own mean, which takes no DNS.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from dmn.base.errors import SolveError
from dmn.data.cases.case import Case
from dmn.data.examples import Example, in_cell_axes
from dmn.data.members import Member, Symmetry
from dmn.models.family.family import Family
from dmn.online.prediction import predict_unchecked
from dmn.training.family.misfit import CellResults
from dmn.training.family.rotated_samples import path_views

_POINTS, _STEPS = 240, 8
_FITTED_TURNS, _AVERAGED_TURNS = 2, 24
_WEIGHT = 3.0
"""Of all these curves, against all examples."""
_FIRST_TWO = [[1 / 2, 1 / 2, 0], [1 / 2, 1 / 2, 0], [0, 0, 1]]
_LAST_TWO = [[1, 0, 0], [0, 1 / 2, 1 / 2], [0, 1 / 2, 1 / 2]]
_ALIGNED, _RANDOM = [[1, 1, 1], [0, 0, 0], [0, 0, 0]], np.full((3, 3), 1 / 3)
_MEETINGS = np.array([_LAST_TWO, _FIRST_TWO, _ALIGNED, _LAST_TWO, _RANDOM])
"""In turn, these take a member's eigenvalues to a seam. The jumps are largest at its ends."""


def seam_views(
    family: Family, members: Sequence[Member], rng: np.random.Generator
) -> list[CellResults]:
    """With the laws and the loads of the members' examples at small strain."""
    if not family.ranges.orientation:
        return []
    given = [(own, one) for own in members for one in own.examples if not one.case.finite]
    on_seams = []
    for number, index in enumerate(islice(cycle(rng.permutation(len(given))), _POINTS)):
        member, example = given[index]
        shares = tuple(_MEETINGS[number % len(_MEETINGS)] @ member.values["orientation"])
        member = Member(member.values | {"orientation": shares}, member.data, (), Symmetry(shares))
        case = in_cell_axes(example, 3).case if number % 2 else _pull_across(example)
        # Another orientation may not bear the example's stress.
        with suppress(SolveError):
            on_seams.append(member._replace(examples=(_mean_example(family, member, case, rng),)))
    views = path_views(family, on_seams, _FITTED_TURNS, rng)
    return [own._replace(scale=_WEIGHT**0.5 * own.scale) for own in views]


def _pull_across(example: Example) -> Case:
    """Along y, which is turned on every seam."""
    reach = float(np.nanmax(np.abs(example.curve.strain)))
    return Case(example.case.laws, [{"steps": _STEPS, "e22": reach}])


def _mean_example(family: Family, member: Member, case: Case, rng: np.random.Generator) -> Example:
    tree, turns = family.select(**member.values), member.symmetry.turns(3, _AVERAGED_TURNS, rng)
    curves = [predict_unchecked(replace(tree, normals=tree.normals @ own), case) for own in turns]
    strain, stress = np.mean([(own.strain, own.stress) for own in curves], axis=0)
    return Example("a mean over turns", case, replace(curves[0], strain=strain, stress=stress))
