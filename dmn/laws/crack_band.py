"""Softening of a structure's point by a crack band: one damage variable scales its stress.

From the onset, the size of the stress falls linearly with κ, the strain that does work with it:

    (1 − d) |σ̃| = σ0 (1 − κ/κf)        dκ = σ̃ · dε / |σ̃|

So the work still to be done is σ0 κf/2, with any laws and on any path. κf makes that, together with
the elastic energy at the onset, the fracture energy divided by the element's length.
"""

import math
from typing import NamedTuple

from dmn.kernels.algebra import column_dot, copy, dot
from dmn.kernels.blocks import Block, scratch, split, tail
from dmn.kernels.jit import inlined

DAMAGE, LARGEST_LENGTH, FINAL_OPENING, OPENING, SCALARS = 0, 1, 3, 4, 7
"""A point's state is d, the largest length that suits it, σ0, κf, κ, the work before the onset and
the last failure index. The last σ̃ and the last strain from rest follow."""
RESIDUAL_STIFFNESS = 1e-6
"""The share of the largest modulus that a broken point's tangent keeps. It carries no stress."""
_LEAST_WORK = 1e-3
"""An element that is too large still takes this share of its elastic energy to break."""


class Band(NamedTuple):
    failure_index: float
    fracture_energy: float
    length: float
    elastic_energy: float
    """That of the present σ̃, by the composite's compliance at rest."""
    lagged: bool
    """Whether the stress has the damage of the step's start, which keeps the tangent positive."""


@inlined
def soften(band: Band, strain: Block, stress: Block, tangent: Block, state: Block) -> None:
    """Scale the stress and make the tangent consistent, in place, and advance the state."""
    damage, _, onset, final, opening, work, last_index, last = split(state, SCALARS)
    m, step, both = len(stress), scratch(stress, (stress,)), scratch(stress, (stress,))
    copy(last, both, m)
    size, last_size = max(math.sqrt(dot(stress, stress)), 1e-150), math.sqrt(dot(both, both))
    for i in range(m):
        step[i], both[i] = strain[i] - last[m + i], stress[i] + last[i]
    growth = dot(both, step) / (size + last_size)
    if onset > 0.0:
        opening += growth
    elif band.failure_index >= 1.0 and band.length > 0.0:
        share = min(
            max((1.0 - last_index) / max(band.failure_index - last_index, 1e-150), 0.0), 1.0
        )
        onset = max(last_size + share * (size - last_size), 1e-100)
        work += 0.5 * (last_size + onset) * share * growth
        stored = band.elastic_energy * (onset / size) * (onset / size)
        # A rubber stiffens, so it stores less than its compliance at rest says: the work done.
        stored = max(min(stored, work) if work > 0.0 else stored, 1e-100)
        left = max(band.fracture_energy / band.length - stored, _LEAST_WORK * stored)
        final, opening = 2.0 * left / onset, (1.0 - share) * growth
        state[LARGEST_LENGTH] = band.fracture_energy / stored
    else:
        work += 0.5 * dot(both, step)
    copy(stress, last, m)
    copy(strain, tail(last, m), m)
    allowed = max(onset * (1.0 - opening / final) / size, 0.0) if onset > 0.0 else 2.0
    state[DAMAGE] = max(damage, 1.0 - allowed)
    state[2], state[3], state[4], state[5], state[6] = (
        onset,
        final,
        opening,
        work,
        band.failure_index,
    )

    kept = 1.0 - (damage if band.lagged else state[DAMAGE])
    # A point that softened in the last step is taken to go on, so that the band stays where it is.
    softens = allowed > 0.0 and allowed < (1.0 + 1e-9) * kept and not band.lagged
    for j in range(m if onset > 0.0 else 0):
        of_size = column_dot(tangent, j, stress) / size
        of_growth = (both[j] + column_dot(tangent, j, step) - growth * of_size) / (size + last_size)
        slope = -(onset / final * of_growth + kept * of_size) / size if softens else 0.0
        for i in range(m):
            tangent[i, j] = kept * tangent[i, j] + stress[i] * slope
    for i in range(m):
        stress[i] *= kept
