"""What every material law provides."""

from typing import Any, ClassVar

import numpy as np
from pydantic import field_validator

from dmn.base.errors import InputError
from dmn.base.notation import Array
from dmn.base.schema import Number, Positive, Record


class Law(Record):
    """A material law: its constants as fields, and a pure `update` that numba compiles.

    `update(parameters, strain, state, dt, stress, tangent, new_state)` reads its first four
    arguments and fills the last three. It is given the total mechanical strain at the end of a
    step of duration `dt`, and the internal variables at its start, which are zero at first.

    At small strain, `strain` and `stress` are Mandel 6-vectors and `tangent` is 6 × 6. With
    `finite = True` they are F and P (3 × 3), and tangent[i, j, k, l] = ∂P_ij/∂F_kl. The tangent
    must be symmetric. NaN in `stress` says that the strain is not admissible.

    `alpha` is the coefficient of thermal expansion: one number, or one for each material axis.
    At finite strain only `homogenize` uses it, and a load with a temperature is refused.
    """

    name: ClassVar[str] = ""
    finite: ClassVar[bool] = False
    isotropic: ClassVar[bool] = False
    """Whether the solver may skip rotating into the material's axes."""
    time_dependent: ClassVar[bool] = False
    vectorized: ClassVar[bool] = False
    """Whether `update` is written for blocks of floats or lanes, as the built-in laws are.

    In 2D it is then given only what it needs: (11, 22, 33, √2·12), or 2 × 2 tensors.
    """

    alpha: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)

    @field_validator("alpha", mode="before")
    @classmethod
    def _same_on_every_axis(cls, alpha: Any) -> Any:
        return (alpha,) * 3 if isinstance(alpha, int | float) else alpha

    def parameters(self, dim: int) -> Array:
        """The numbers that `update` receives: by default the fields, in their order."""
        own = [getattr(self, name) for name in type(self).model_fields if name != "alpha"]
        return np.concatenate([np.zeros(0), *map(np.ravel, own)])

    def state_size(self, dim: int) -> int:
        """The number of internal variables at a point."""
        return 0

    @staticmethod
    def update(
        parameters: Any,
        strain: Any,
        state: Any,
        dt: float,
        stress: Any,
        tangent: Any,
        new_state: Any,
    ) -> None:
        raise NotImplementedError


def law_components(dim: int) -> int:
    """The length of the strain vector that vectorized small-strain laws work on."""
    return 4 if dim == 2 else 6


def check_poisson_ratio(nu: float) -> float:
    if not -1 < nu < 0.5:
        raise InputError(
            f"Poisson's ratio must be above -1 and below 0.5, not {nu}; "
            "use 0.499 for a nearly incompressible material"
        )
    return nu


def bulk_and_shear(E: Any, nu: Any) -> tuple[Any, Any]:
    return E / (3 * (1 - 2 * nu)), E / (2 * (1 + nu))


class IsotropicLaw(Law):
    """A built-in law whose elasticity is given by Young's modulus and Poisson's ratio."""

    isotropic = True
    vectorized = True

    E: Positive
    nu: Number

    _check_nu = field_validator("nu")(check_poisson_ratio)
