"""What every material law provides."""

import inspect
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, PrivateAttr, field_validator

from dmn.base.errors import InputError, blaming
from dmn.base.physics import Array
from dmn.base.schema import NonNegative, Number, Positive, Record
from dmn.laws.axes import Direction, frame
from dmn.laws.failure import Failure
from dmn.laws.state import Variable, checked_variables, total_size
from dmn.laws.tables import Tables, split_tables

_Kind = TypeVar("_Kind", bound="Law")


def _one_or_three(given: Any) -> Any:
    if isinstance(given, list | tuple) and len(given) != 3:
        raise InputError("give one number, or three for the material axes, also in 2D")
    return (given,) * 3 if isinstance(given, int | float | str) else given


def _conducts_or_insulates(values: tuple[float, ...]) -> tuple[float, ...]:
    if any(values) and not all(values):
        raise InputError("give three positive values, or 0 for an insulator")
    return values


_Conductivity = Annotated[
    tuple[NonNegative, NonNegative, NonNegative],
    BeforeValidator(_one_or_three),
    AfterValidator(_conducts_or_insulates),
]


class Law(Record):
    """A material law: its constants as fields, and a pure `update` that numba compiles.

    `update(parameters, strain, state, dt, stress, tangent, new_state)` reads its first four
    arguments and fills the last three. It is given the total mechanical strain at the end of a
    step of duration `dt`, and the internal variables at its start. It may take an eighth argument,
    `temperature`: the rise above the stress-free temperature at the step's end.

    A law with `state_variables` gets both states as records, as in `new_state.damage = 0.1`. One
    with only a `state_size` gets arrays, which start as zeros.

    At small strain, `strain` and `stress` are Mandel 6-vectors and `tangent` is 6 × 6. With
    `finite = True` they are F and P (3 × 3), and tangent[i, j, k, l] = ∂P_ij/∂F_kl. NaN in
    `stress` says that the strain is not admissible.

    `axis` and `second_axis` are the material axes 1 and 2, and `alpha` is the coefficient of
    thermal expansion: one number, or one for each of those axes. Any constant may be a table, such
    as `{"temperature": [0, 100], "values": [70e3, 65e3]}`; its field then has the value at rest.
    A law that depends on time may have a `shift`, which divides its `dt` by a_T.
    `conductivity` is also one number or three. It and `density` serve `homogenize` and the exports.
    `failure` has limits on the phase's mean state, as in `{"equivalent_plastic_strain": 0.03}`.
    """

    name: ClassVar[str] = ""
    finite: ClassVar[bool] = False
    hencky: ClassVar[bool] = False
    """Whether a small-strain law also serves at finite strain, on the logarithmic elastic strain.

    A Mandel variable `plastic_strain` then splits F into an elastic and a plastic factor.
    """
    isotropic: ClassVar[bool] = False
    """Whether the solver may skip rotating into the material's axes."""
    time_dependent: ClassVar[bool] = False
    symmetric_tangent: ClassVar[bool] = True
    """Whether the solvers may rely on that, which is faster. They warn if it proves untrue."""
    numerical_tangent: ClassVar[bool] = False
    """Whether the library finds the tangent by differences, so that `update` need not fill it in.

    That takes 13 calls of `update` for one, or 19 at finite strain, and counts as unsymmetric.
    """
    vectorized: ClassVar[bool] = False
    """Whether `update` is written for blocks of floats or lanes, as the built-in laws are.

    In 2D it is then given only what it needs: (11, 22, 33, √2·12), or 2 × 2 tensors. Its state is
    as the solvers store it.
    """

    alpha: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)
    axis: Direction | None = None
    second_axis: Direction | None = None
    density: Positive | None = None
    conductivity: _Conductivity | None = None
    failure: Failure | None = None
    _tables: Tables | None = PrivateAttr(None)

    def __init__(self, /, **values: Any) -> None:
        constants, tables = split_tables(values, type(self).model_fields)
        super().__init__(**(tables.at(0) if tables else constants))
        self._tables = tables
        if tables and tables.shift and not self.time_dependent:
            raise InputError("a shift is for a law that depends on time, as one with prony does")
        if (failure := failure_of(self)) and failure.equivalent_plastic_strain:
            _check_flows(self)
        material_axes(self)
        over_temperature(self)

    _same_on_every_axis = field_validator("alpha", mode="before")(_one_or_three)

    def parameters(self, dim: int) -> Array:
        """The numbers that `update` receives: by default the law's own fields, in their order."""
        constants = [getattr(self, name) for name in _declared_fields(type(self))]
        return np.concatenate([np.zeros(0), *map(np.ravel, constants)])

    def state_variables(self, dim: int) -> Sequence[Variable]:
        """The internal variables at a point."""
        return ()

    def state_size(self, dim: int) -> int:
        """The number of floats that the internal variables take."""
        return total_size(checked_variables(self.state_variables(dim)))

    def state_moduli(self) -> Mapping[str, float]:
        """For each internal variable that is a stress, the modulus that it is proportional to.

        Where tables change that modulus with the temperature, the variable follows it.
        """
        return {}

    def along_fibres(self, direction: Direction | None) -> Self:
        """The law, oriented for a cell whose fibres run in `direction` (None if unknown)."""
        return self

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


@cache
def _declared_fields(kind: type[Law]) -> list[str]:
    """The fields that subclasses declare. One may reuse a name of `Law`'s, such as `axis`."""
    subclasses = kind.__mro__[: kind.__mro__.index(Law)]
    declared = (name for base in reversed(subclasses) for name in inspect.get_annotations(base))
    order = [*declared, *(name for name in kind.model_fields if name not in Law.model_fields)]
    return [name for name in dict.fromkeys(order) if name in kind.model_fields and name != "alpha"]


def is_symmetric(law: Law) -> bool:
    """Whether the solvers may take the law's tangent for symmetric."""
    return law.symmetric_tangent and not law.numerical_tangent


def material_axes(law: Law) -> Array | None:
    """The material axes as columns, or None if the law is given none."""
    declared = _declared_fields(type(law))
    first = None if "axis" in declared else law.axis
    second = None if "second_axis" in declared else law.second_axis
    if first is None and second is not None:
        raise InputError("second_axis needs an axis")
    return None if first is None else frame(first, second)


def density_of(law: Law) -> float | None:
    return None if "density" in _declared_fields(type(law)) else law.density


def failure_of(law: Law) -> Failure | None:
    return None if "failure" in _declared_fields(type(law)) else law.failure


def _check_flows(law: Law) -> None:
    if all(variable.name != "equivalent_plastic_strain" for variable in law.state_variables(3)):
        raise InputError(
            "failure: this law has no equivalent_plastic_strain; limit its stress instead, as in "
            "failure = { tension = 80 }"
        )


def conductivity_tensor(law: Law) -> Array | None:
    """(3, 3), in the axes that the law's material axes are given in."""
    if "conductivity" in _declared_fields(type(law)) or law.conductivity is None:
        return None
    axes = material_axes(law)
    return np.diag(law.conductivity) if axes is None else axes * law.conductivity @ axes.T


def expansion_tensor(law: Law) -> Array:
    axes = material_axes(law)
    return np.diag(law.alpha) if axes is None else axes * law.alpha @ axes.T


def tables_of(law: Law) -> Tables | None:
    return law._tables


def at_temperature(law: _Kind, rise: float) -> _Kind:
    """The law with its tables evaluated at `rise` above the stress-free temperature."""
    if law._tables is None:
        return law
    with blaming(f"at a temperature of {law._tables.stress_free + rise:g}"):
        evaluated = type(law)(**law._tables.at(rise))
    return evaluated.model_copy(update={"axis": law.axis})


def over_temperature(law: _Kind) -> list[_Kind]:
    """The law evaluated at each temperature that its tables list."""
    return [at_temperature(law, rise) for rise in law._tables.corners] if law._tables else [law]


def variables_of(law: Law, dim: int) -> tuple[Variable, ...]:
    """The law's internal variables. They are numbered if the law does not name them all."""
    named, size = checked_variables(law.state_variables(dim)), law.state_size(dim)
    if total_size(named) == size:
        return named
    return tuple(Variable(f"state{i}") for i in range(size))


def mandel_variable(name: str, dim: int) -> Variable:
    return Variable(name, (law_components(dim),), mandel=True)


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
