"""Where two eigenvalues of the orientation meet, the tree's axes change places.

A tree is not quite isotropic between them, so its answer jumps there. These views ask it for one
tensile curve in every such direction: its own mean, which takes no DNS.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

from dmn.data.case import Case
from dmn.data.examples import Example
from dmn.data.members import Member
from dmn.models.family.family import Family
from dmn.online.prediction import predict_unchecked
from dmn.training.calibration import path_misfits
from dmn.training.family.misfit import View
from dmn.training.family.views import place
from dmn.training.joint import TermMisfit
from dmn.training.path_misfit import MeanPathMisfit

_MOST_POINTS, _STEPS = 96, 8
_WEIGHT = 3.0
"""Of all these curves, against all examples."""
_ANGLES = np.radians([0, 30, 60, 90])
"""The tree's mirrors give the others."""


def seam_views(family: Family, members: Sequence[Member]) -> list[View]:
    """With the laws and the strains of the members' examples."""
    if not family.ranges.orientation:
        return []
    given = [(own, one) for own in members for one in own.examples if not one.case.finite]
    views = [
        view
        for number, (member, example) in enumerate(given[:_MOST_POINTS])
        for view in _on_seam(family, member, example, number % 2)
    ]
    return [own._replace(scale=(_WEIGHT / len(views)) ** 0.5) for own in views]


def _on_seam(family: Family, member: Member, example: Example, axis: int) -> Iterator[View]:
    """At the member's parameters, but with equal eigenvalues along that axis and the next."""
    shares = np.array(member.values["orientation"], dtype=float)
    shares[axis : axis + 2] = shares[axis : axis + 2].mean()
    member = member._replace(values=member.values | {"orientation": tuple(shares)})
    spin = np.zeros((3, 3))
    spin[axis + 1, axis], spin[axis, axis + 1] = 1, -1
    tree, turns = family.select(**member.values), [expm(own * spin) for own in _ANGLES]
    reach = float(np.nanmax(np.abs(example.curve.strain)))
    case = Case(example.case.laws, [{"steps": _STEPS, f"e{axis + 1}{axis + 1}": reach}])
    curves = [predict_unchecked(replace(tree, normals=tree.normals @ own.T), case) for own in turns]
    strain, stress = np.mean([(own.strain, own.stress) for own in curves], axis=0)
    mean = Example(example.name, case, replace(curves[0], strain=strain, stress=stress))
    misfits, (terms, fraction, frame) = path_misfits(tree, [mean]), place(family, member)
    for turn in turns:
        yield View(
            terms, fraction, turn @ frame, TermMisfit(MeanPathMisfit(misfits, tree, None)), 1
        )
