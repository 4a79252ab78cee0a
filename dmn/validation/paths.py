"""A network's error on one load path."""

import warnings
from typing import NamedTuple

from dmn.base.errors import blaming
from dmn.data.comparing.alignment import NoCommonPath
from dmn.data.comparing.comparison import Comparison, compare_matched
from dmn.data.comparing.matching import match_rows
from dmn.data.curves.curve import Curve
from dmn.data.examples import Example
from dmn.kernels.system import NewtonOptions
from dmn.models.interface import Model
from dmn.online.prediction import predict_as_far_as_possible

_UNFINISHED = Comparison(1.0, 1.0, 1.0, 0)


class Measured(NamedTuple):
    comparison: Comparison
    curve: Curve
    """The curve that the network predicts."""
    failure: str | None
    """Why the prediction ends early, if it does."""

    @property
    def unfinished(self) -> bool:
        """Whether the prediction ends before the example's curve does."""
        return self.comparison is _UNFINISHED


def measure(model: Model, example: Example, options: NewtonOptions | None = None) -> Measured:
    """A path that the network cannot follow as far as the curve goes counts as 100 % wrong."""
    curve, failure = predict_as_far_as_possible(model, example.case, options=options)
    reference = example.curve.widened(curve.notation)
    with blaming(example.name):
        try:
            match = match_rows(reference, curve, example.case)
        except NoCommonPath:
            if failure:
                return Measured(_UNFINISHED, curve, failure)
            raise
        if failure and (len(match.rows) < 2 or match.rows[-1] < len(reference) - 1):
            return Measured(_UNFINISHED, curve, failure)
        comparison = compare_matched(reference, curve, match)
    if len(match.rows) < len(reference):
        warnings.warn(
            f"{example.name}: only {len(match.rows)} of its {len(reference)} rows lie on its "
            f"case's load path, so it counts up to a strain of {comparison.strain_reached:.3g}",
            stacklevel=2,
        )
    return Measured(comparison, curve, failure)
