"""Plasticity composed of a hardening, a yield surface and a rate law; and creep."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from dmn.base.physics import Array
from dmn.base.schema import NonNegative, Number, Positive, parse_part
from dmn.laws.base import IsotropicLaw, bulk_and_shear, mandel_variable
from dmn.laws.flow.hardening import NO_THRESHOLD, plastic_variables
from dmn.laws.flow.hardening_law import HardeningLaw
from dmn.laws.flow.rates import NO_RATE, Exponent, Norton, Perzyna, with_time_hardening
from dmn.laws.flow.surfaces import VON_MISES, Paraboloid
from dmn.laws.flow.update import flow_update
from dmn.laws.state import Variable


class Plastic(HardeningLaw):
    """Isotropic elasticity with any `hardening`, `kinematic` hardening, `surface` and `rate`.

    `kinematic` has rows [C, γ] of Chaboche's back stresses; a number is Prager's modulus, γ = 0.
    The hardening is that of uniaxial tension.
    """

    name = "plastic"

    kinematic: tuple[tuple[NonNegative, NonNegative], ...] = ()
    surface: Paraboloid | None = None
    rate: Norton | Perzyna | None = None

    update = staticmethod(flow_update)

    @field_validator("kinematic", mode="before")
    @classmethod
    def _as_rows(cls, given: Any) -> Any:
        return [[given, 0.0]] if isinstance(given, int | float) else given

    @field_validator("surface", "rate", mode="plain")
    @classmethod
    def _parse(cls, given: Any, field: Any) -> Any:
        kinds = (Paraboloid,) if field.field_name == "surface" else (Norton, Perzyna)
        return None if given is None else parse_part(given, field.field_name, kinds)

    @property
    def time_dependent(self) -> bool:  # type: ignore[override]
        return self.rate is not None

    @property
    def symmetric_tangent(self) -> bool:  # type: ignore[override]
        return self.surface is None or self.surface.nu_plastic is None

    @property
    def back_stress_terms(self) -> Array:
        return np.reshape(self.kinematic, (-1, 2))

    def state_moduli(self) -> Mapping[str, float]:
        return {f"back_stress{k}": C for k, (C, _) in enumerate(self.kinematic, 1)}

    def parameters(self, dim: int) -> Array:
        surface = self.surface.parameters() if self.surface else VON_MISES
        rate = self.rate.parameters() if self.rate else NO_RATE
        terms = len(self.kinematic), *np.ravel(self.kinematic)
        moduli = bulk_and_shear(self.E, self.nu)
        return np.array([*moduli, *surface, *rate, *terms, *self.hardening_parameters()])

    def state_variables(self, dim: int) -> Sequence[Variable]:
        names = self.state_moduli()
        return [*plastic_variables(dim), *(mandel_variable(name, dim) for name in names)]


class Creep(IsotropicLaw):
    """Creep at any von Mises stress σ: ṗ = coefficient · σ^exponent · t^time_exponent.

    The time t counts from the start of the load. A `time_exponent` below 0 gives primary creep.
    """

    name = "creep"
    hencky = True
    time_dependent = True

    coefficient: Positive
    exponent: Exponent
    time_exponent: Annotated[Number, Field(gt=-1, le=0)] | None = None

    update = staticmethod(flow_update)

    def parameters(self, dim: int) -> Array:
        rate = Norton(coefficient=self.coefficient, exponent=self.exponent).parameters()
        if self.time_exponent is not None:
            rate = with_time_hardening(rate, self.time_exponent)
        return np.array([*bulk_and_shear(self.E, self.nu), *VON_MISES, *rate, 0, *NO_THRESHOLD])

    def state_variables(self, dim: int) -> Sequence[Variable]:
        clock = [] if self.time_exponent is None else [Variable("creep_time")]
        return [*plastic_variables(dim), *clock]
