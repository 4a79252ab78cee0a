"""Where the orientation tensor has repeated eigenvalues, the tree's axes change places.

A tree is not quite isotropic in their plane, so its response jumps there. These synthetic paths fit
it to one curve under every rotation in that plane: its own mean, which takes no DNS.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from dmn.base.errors import SolveError
from dmn.data.cases.case import Case
from dmn.data.examples import Example, in_cell_axes
from dmn.data.members import Member, Symmetry
from dmn.models.family.family import Family
from dmn.online.prediction import predict_unchecked
from dmn.training.family.misfit import CellResults
from dmn.training.family.rotated_samples import rotated_paths

_POINTS = 240
_FIRST_TWO = [[1 / 2, 1 / 2, 0], [1 / 2, 1 / 2, 0], [0, 0, 1]]
_LAST_TWO = [[1, 0, 0], [0, 1 / 2, 1 / 2], [0, 1 / 2, 1 / 2]]
_ALIGNED = [[1, 1, 1], [0, 0, 0], [0, 0, 0]]
_RANDOM = np.full((3, 3), 1 / 3)
_EQUALIZERS = np.array([_LAST_TWO, _FIRST_TWO, _ALIGNED, _LAST_TWO, _RANDOM])
"""These maps make a member's eigenvalues repeat. Aligned and random fibres jump the most."""


class _Tuning(NamedTuple):
    steps: int = 8
    fitted_rotations: int = 2
    averaged_rotations: int = 24
    weight: float = 3.0
    """All these curves together have this weight, against 1 for all the examples."""


_TUNING = _Tuning()


def repeated_eigenvalue_paths(
    family: Family, members: Sequence[Member], rng: np.random.Generator
) -> list[CellResults]:
    """Synthetic paths, with the laws and the loads of the members' small-strain examples."""
    if not family.ranges.orientation:
        return []
    given = [(member, ex) for member in members for ex in member.examples if not ex.case.finite]
    synthetic = []
    for number, index in enumerate(islice(cycle(rng.permutation(len(given))), _POINTS)):
        member, example = given[index]
        shares = tuple(_EQUALIZERS[number % len(_EQUALIZERS)] @ member.values["orientation"])
        member = Member(member.values | {"orientation": shares}, member.data, (), Symmetry(shares))
        case = in_cell_axes(example, 3).case if number % 2 else _pull_across(example)
        # Another orientation may not bear the example's stress.
        with suppress(SolveError):
            synthetic.append(member._replace(examples=(_mean_example(family, member, case, rng),)))
    results = rotated_paths(family, synthetic, _TUNING.fitted_rotations, rng)
    return [result._replace(scale=_TUNING.weight**0.5 * result.scale) for result in results]


def _pull_across(example: Example) -> Case:
    """A tension along y, the axis that is rotated whichever eigenvalues repeat."""
    reach = float(np.nanmax(np.abs(example.curve.strain)))
    return Case(example.case.laws, [{"steps": _TUNING.steps, "e22": reach}])


def _mean_example(family: Family, member: Member, case: Case, rng: np.random.Generator) -> Example:
    tree = family.select(**member.values)
    rotations = member.symmetry.turns(3, _TUNING.averaged_rotations, rng)
    curves = [predict_unchecked(tree.seen_from(Q), case) for Q in rotations]
    strain, stress = np.mean([(curve.strain, curve.stress) for curve in curves], axis=0)
    return Example("a mean over turns", case, replace(curves[0], strain=strain, stress=stress))
