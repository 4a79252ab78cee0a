"""What a fit gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dmn.base.notebook import Plottable
from dmn.base.physics import Array
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from dmn.identification.targets import Target
from dmn.identification.uncertainty import Mix
from dmn.laws.failure import FAILURE_INDEX
from dmn.models.interface import Model


class FittedConstant(NamedTuple):
    start: float
    value: float
    uncertainty: float
    """A standard deviation, in the constant's units; infinite if the tests say nothing of it."""


class FittedTest(NamedTuple):
    """Errors are shares of the test's largest stress, or of its largest strain."""

    name: str
    held_out: bool
    error: float
    """The largest difference, which includes the test's noise."""
    rms_error: float
    failure_index: float | None
    """At the test's end, if a phase has limits."""
    measured: Curve
    predicted: dict[str, Array]
    """The columns that were compared, at the measured rows."""

    @classmethod
    def of(cls, target: Target, curve: Curve, held_out: bool) -> "FittedTest":
        residuals, physics = target.residuals(curve), target.physics
        largest = float(np.abs(residuals).max() * residuals.shape[1] ** 0.5)
        index = target.last_index(curve) if FAILURE_INDEX in curve.extras else None
        rest = dict(zip(physics.strain_names, physics.undeformed, strict=True))
        columns = zip(target.names, target.predicted(curve).T, strict=True)
        predicted = {name: values + rest.get(name, 0) for name, values in columns}
        errors = largest, float(np.linalg.norm(residuals))
        return cls(target.name, held_out, *errors, index, target.curve, predicted)


@dataclass(frozen=True, eq=False)
class Fit(Plottable):
    case: Case
    """The given case, with the fitted values."""
    network: Model
    """The given network; or a family's tree, for the fitted fraction and aspect ratio."""
    constants: dict[str, FittedConstant]
    tests: list[FittedTest]
    unfixed: list[Mix]
    """The mixes of constants that the tests do not fix."""
    converged: bool
