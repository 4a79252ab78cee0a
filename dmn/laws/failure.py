"""A phase's limits, as a case gives them."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from dmn.base.errors import InputError
from dmn.base.schema import Number, Positive, Record

FAILURE_INDEX = "failure_index"
"""The title of a curve's column."""
MOST_FACTORS = 25


class Failure(Record):
    """Limits on a phase's mean state. The composite fails when any one of them is reached.

    `triaxiality` and `rate` have rows of a value and a factor on `equivalent_plastic_strain`.
    `tension` and `compression` limit the principal stresses, and are both positive.
    `fracture_energy` is the composite's, for a unit of a crack's area; with it, a part softens.
    """

    equivalent_plastic_strain: Positive | None = None
    triaxiality: Annotated[tuple[tuple[Number, Positive], ...], Field(max_length=MOST_FACTORS)] = ()
    rate: Annotated[tuple[tuple[Positive, Positive], ...], Field(max_length=MOST_FACTORS)] = ()
    tension: Positive | None = None
    compression: Positive | None = None
    fracture_energy: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, rows in {"triaxiality": self.triaxiality, "rate": self.rate}.items():
            if rows and not self.equivalent_plastic_strain:
                raise InputError(f"{name} has factors on equivalent_plastic_strain; give that too")
            if any(after[0] <= before[0] for before, after in pairwise(rows)):
                raise InputError(f"{name} has rows [{name}, factor], whose {name} must increase")
        if not (self.equivalent_plastic_strain or self.tension or self.compression):
            raise InputError("give a limit: equivalent_plastic_strain, tension or compression")
        return self
