"""What all rubbers share: Prony series, Mullins softening and the Payne effect."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.base.schema import NonNegative, Number, Positive, Record
from dmn.laws.base import Law, mandel_variable
from dmn.laws.elasticity.prony import Prony
from dmn.laws.state import Variable

_LARGEST_SLIP_STRAIN = 2.0


class Mullins(Record):
    """Ogden and Roxburgh's softening: η = 1 − erf((Wmax − W) / (m + β Wmax)) / r."""

    r: Annotated[Number, Field(gt=1)]
    m: NonNegative
    beta: NonNegative = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.m or self.beta):
            raise InputError("m and beta must not both be zero")
        return self


class Inelasticity(NamedTuple):
    prony: Sequence[tuple[float, float, float]]
    mullins: Mullins | None
    payne: Sequence[tuple[float, float]]


class Rubber(Law):
    """An isotropic hyperelastic law, whose isochoric stress may relax, soften and have friction.

    `prony` has rows [g, 0, τ], and the other constants are then instantaneous. `payne` has rows
    [G, γ]: a spring of shear modulus G, in series with a slider that slips at the shear strain γ.
    """

    finite = True
    isotropic = True
    vectorized = True

    energy_kernel: ClassVar[Callable[..., None]]
    """A kernel with `update`'s arguments, which writes the energy to `new_state[0]`."""

    prony: Prony | None = None
    mullins: Mullins | None = None
    payne: tuple[tuple[Positive, Positive], ...] = ()

    @field_validator("mullins", mode="before")
    @classmethod
    def _parse(cls, given: Any) -> Any:
        return (
            Mullins(**given) if isinstance(given, Mapping) and _is_ours(cls, "mullins") else given
        )

    @model_validator(mode="after")
    def _check_inelasticity(self) -> Self:
        prony, mullins, payne = self.inelasticity
        if any(k for _, k, _ in prony):
            raise InputError("rubber's volume does not relax, so prony rows are [g, 0, tau]")
        if any(strain > _LARGEST_SLIP_STRAIN for _, strain in payne):
            raise InputError(
                "payne rows are [G, gamma], with the shear strain gamma not in percent"
            )
        optional = prony and not type(self).model_fields["prony"].is_required()
        if (optional or mullins or payne) and not self.has_built_in_update:
            raise InputError("prony, mullins and payne need a built-in rubber's own update")
        return self

    @property
    def inelasticity(self) -> Inelasticity:
        """A user's law may have fields of these names, which then are its own affair."""
        prony, mullins, payne = (
            getattr(self, name) if _is_ours(type(self), name) else None
            for name in Inelasticity._fields
        )
        return Inelasticity(prony or (), mullins, payne or ())

    @property
    def has_built_in_update(self) -> bool:
        return self.update.__module__.startswith("dmn.")

    @property
    def time_dependent(self) -> bool:  # type: ignore[override]
        return bool(self.inelasticity.prony)

    @property
    def moduli(self) -> tuple[float, float]:
        """The bulk and the shear modulus at rest, without the friction of `payne`."""
        raise NotImplementedError

    def in_split_form(self) -> "SplitRubber":
        """The law with the same energy at constant volume, and the volumetric K/2 (J − 1)²."""
        raise NotImplementedError

    def state_variables(self, dim: int) -> Sequence[Variable]:
        _, mullins, payne = self.inelasticity
        stresses = [Variable(name, (3, 3)) for name in self.state_moduli() if "stress" in name]
        slips = [mandel_variable(f"slider{k + 1}_strain", dim) for k in range(len(payne))]
        friction = [Variable("friction_energy"), *slips] * bool(payne)
        return [*stresses, *[Variable("largest_energy")] * bool(mullins), *friction]

    def state_moduli(self) -> Mapping[str, float]:
        (prony, mullins, _), shear = self.inelasticity, self.moduli[1]
        moduli = {"instantaneous_stress": shear} if prony else {}
        moduli |= {f"spring{k}_stress": g * shear for k, (g, _, _) in enumerate(prony, 1)}
        return moduli | ({"largest_energy": shear} if mullins else {})


class SplitRubber(Rubber):
    """A rubber whose energy is an isochoric one plus K/2 (J − 1)², with K from `nu`."""

    def constants(self, bulk: float) -> Array:
        """The kernels' parameters, with this K."""
        raise NotImplementedError

    def parameters(self, dim: int) -> Array:
        return self.constants(self.moduli[0])

    def in_split_form(self) -> Self:
        return self


def with_bulk_modulus(shear: float, nu: float) -> tuple[float, float]:
    return 2 * shear * (1 + nu) / (3 - 6 * nu), shear


def _is_ours(kind: type[Rubber], name: str) -> bool:
    owner = next(base for base in kind.__mro__ if name in inspect.get_annotations(base))
    return owner.__module__.startswith("dmn.")
