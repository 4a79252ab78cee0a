"""The two stages of a fit: the laws to the curves, and then the limits to the curves' ends.

So a crude criterion of failure never distorts a law.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.data.curves.curve import Curve
from dmn.identification.constants import FreeConstants
from dmn.identification.derivatives import Response, by_values
from dmn.identification.search import Minimum
from dmn.identification.targets import Target

FAR_FROM_FAILURE = 1.5
"""A failure index that differs from 1 by this factor is not that of a break."""


class Stage(NamedTuple):
    free: FreeConstants
    of_limits: bool
    minimum: Minimum

    def jacobian(self, targets: Sequence[Target]) -> Array:
        """At the minimum, by the constants' relative changes."""
        free, u = self.free, self.minimum.u
        return by_values(free, response(free, targets, self.of_limits), u) * free.sizes(u)


def response(free: FreeConstants, targets: Sequence[Target], of_limits: bool) -> Response:
    return partial(_residuals, free, targets, _at_end if of_limits else _along_curve)


def _residuals(
    free: FreeConstants, targets: Sequence[Target], of: Callable[[Target, Curve], Array], u: Array
) -> Array:
    network, laws = free.model(u)
    return np.concatenate([of(target, target.solve(network, laws)) for target in targets])


def _along_curve(target: Target, curve: Curve) -> Array:
    return target.weight * target.residuals(curve).ravel()


def _at_end(target: Target, curve: Curve) -> Array:
    """The logarithm of the last failure index. An unbroken specimen only bounds that."""
    logarithm = np.log(max(target.last_index(curve), 1e-6))
    return np.array([logarithm if target.broken else max(logarithm, 0.0)])
