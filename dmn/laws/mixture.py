"""Laws in the order of a cell's or a network's phases, ready for the solvers."""

import warnings
from copy import copy
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from dmn.base.errors import InputError, blaming
from dmn.base.physics import IN_PLANE, Array, Physics, check_stiffness, mechanics, symmetric
from dmn.kernels.point import Materials, kernel_dims, respond_at_points
from dmn.laws.axes import keeps_the_plane
from dmn.laws.base import (
    Law,
    at_temperature,
    expansion_tensor,
    failure_of,
    is_symmetric,
    material_axes,
    over_temperature,
    tables_of,
)
from dmn.laws.compiler import Target, law_row, stored_variables
from dmn.laws.conduction import Conductor
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.elasticity.void import RESIDUAL_STIFFNESS, Void
from dmn.laws.failure import Failure
from dmn.laws.state import Variable, total_size
from dmn.laws.tables import Tables
from dmn.laws.viscosity import has_complex_moduli, relaxing_stiffness


class Mixture:
    """The laws of all phases. It is at finite strain if `finite`, or if one of its laws is."""

    def __init__(
        self, laws: dict[str, Law], dim: int, plane_stress: bool, finite: bool = False
    ) -> None:
        self.laws, self.dim, self.plane_stress = laws, dim, plane_stress and dim == 2
        self.shell = plane_stress and dim == 3
        """Whether a 3D composite is in plane stress. That holds for its mean, and not its laws."""
        self.finite = finite or any(law.finite for law in laws.values())
        self.physics = mechanics(dim, self.finite)
        self.solid = np.array([not isinstance(law, Void) for law in laws.values()])
        if not self.solid.any():
            raise InputError("every phase is void; give one of them a solid law")
        if self.plane_stress and self.finite:
            raise InputError('in 2D, plane = "stress" needs small strain')
        for label, law in laws.items():
            if isinstance(law, Void) and failure_of(law):
                raise InputError(f"phase '{label}' is void, so it cannot fail; remove its failure")
            if dim == 2 and (axes := material_axes(law)) is not None and not keeps_the_plane(axes):
                raise InputError(f"phase '{label}': in 2D, one of the material axes must be z")
        self._materials: dict[tuple[Physics, int], Materials] = {}
        self._skew = {label: np.zeros(1) for label in laws}

    @cached_property
    def variables(self) -> list[tuple[Variable, ...]]:
        """Each phase's internal variables."""
        return [stored_variables(law, self.physics) for law in self.laws.values()]

    @cached_property
    def time_dependent(self) -> bool:
        return any(law.time_dependent for law in self.laws.values())

    @cached_property
    def failures(self) -> dict[str, Failure]:
        """The limits of the phases that have some."""
        return {label: found for label, law in self.laws.items() if (found := failure_of(law))}

    @cached_property
    def softens(self) -> bool:
        """Whether a structure's point softens once it has failed."""
        return any(failure.fracture_energy for failure in self.failures.values())

    @cached_property
    def fails_in_linear_phase(self) -> bool:
        """If so, a solver must visit those phases' points, which it may otherwise leave out."""
        return any(self.linear_phases & [label in self.failures for label in self.laws])

    @cached_property
    def mechanical(self) -> bool:
        """Whether every phase has a mechanical law."""
        return not any(isinstance(law, Conductor) for law in self.laws.values())

    @cached_property
    def symmetric(self) -> bool:
        """Whether every law's tangent is symmetric."""
        return all(map(is_symmetric, self.laws.values()))

    @cached_property
    def tabulated(self) -> dict[str, Tables]:
        """The tables over temperature, of the phases that have some."""
        return {label: tables for label, law in self.laws.items() if (tables := tables_of(law))}

    @property
    def stress_free(self) -> float:
        """The stress-free temperature if the laws' tables name one, and zero otherwise."""
        return max((tables.stress_free for tables in self.tabulated.values()), default=0.0)

    def beyond_tables(self, rises: Array) -> Array:
        """For each temperature rise, whether it lies outside the tables of some phase."""
        beyond = np.zeros(np.shape(rises), dtype=bool)
        for tables in self.tabulated.values():
            beyond |= _beyond(tables, rises)
        return beyond

    def check_temperature(self, rises: Any) -> None:
        for label, tables in self.tabulated.items():
            for rise in (np.min(rises, initial=0), np.max(rises, initial=0)):
                if _beyond(tables, rise):
                    low, high = tables.limits
                    raise InputError(
                        f"the temperature changes by {rise:g}, but the tables of phase '{label}' "
                        f"cover only {low:g} to {high:g} from the stress-free one; extend them"
                    )

    def check_mechanical(self) -> None:
        for label, law in self.laws.items():
            if isinstance(law, Conductor):
                raise InputError(
                    f"phase '{label}' has a conductivity but no mechanical law, which only "
                    'homogenize can do without; give it one, such as law = "elastic"'
                )

    def warn_of_asymmetry(self) -> None:
        """Warn if a user's law has given an unsymmetric tangent since the last call."""
        for label, noted in self._skew.items():
            if skew := float(noted[0]):
                noted[0] = 0
                warnings.warn(
                    f"the tangent of phase '{label}' is not symmetric, by {skew:.2g} of its size. "
                    "The solver uses its symmetric part, so converged stresses are right, "
                    "but the composite's tangent is not, and steps may converge slowly or fail; "
                    "give the law symmetric_tangent = False",
                    stacklevel=3,
                )

    @cached_property
    def stiffness(self) -> Array:
        """Each law's initial tangent (phases, m, m), in Mandel notation."""
        tangents = np.array([tangent for tangent, _ in self._initial_responses])
        springs = self._void_modulus * np.eye(tangents.shape[-1])
        return np.where(self.solid[:, None, None], tangents, springs)

    def relaxing_stiffness(self, omega: Array) -> Array:
        """(n, phases, m, m), with the sizes of the complex moduli at angular frequencies."""
        stiffness = np.tile(self.stiffness, (len(omega), 1, 1, 1))
        for index, law in enumerate(self.laws.values()):
            if has_complex_moduli(law):
                stiffness[:, index] = relaxing_stiffness(law, omega, self.dim, self.plane_stress)
        return stiffness

    @cached_property
    def relaxed_stiffness(self) -> Array:
        """(phases, m, m), once every Prony series has relaxed."""
        return self.relaxing_stiffness(np.zeros(1))[0]

    @cached_property
    def thermal_stress(self) -> Array:
        """Each law's stress (phases, m) at zero strain, per degree of cooling."""
        return np.array([stress for _, stress in self._initial_responses])

    @cached_property
    def directional(self) -> Array:
        """For each phase, whether its strain must be rotated into the material axes."""
        anisotropic = np.ptp(self._expansions, axis=2).any(axis=1)
        return anisotropic | [not law.isotropic for law in self.laws.values()]

    @cached_property
    def in_own_axes(self) -> "Mixture":
        """A copy that rotates isotropic laws too, so that their state is in the local axes."""
        mixture = copy(self)
        mixture.directional = np.ones(len(self.laws), bool)
        return mixture

    @cached_property
    def elastic_phases(self) -> Array:
        return np.array([law.update in (Elastic.update, Void.update) for law in self.laws.values()])

    @cached_property
    def linear_phases(self) -> Array:
        constant = [not (self.finite or label in self.tabulated) for label in self.laws]
        return self.elastic_phases & constant

    @cached_property
    def linear(self) -> bool:
        return bool(self.linear_phases.all())

    @cached_property
    def moduli(self) -> Array:
        """Each phase's least modulus."""
        return np.linalg.eigvalsh(self.stiffness)[:, 0]

    @cached_property
    def contrast(self) -> float:
        """The stiffest solid's least modulus over the softest one's."""
        return float(self.moduli[self.solid].max() / self.moduli[self.solid].min())

    @cached_property
    def mismatch(self) -> float:
        """The spread of the solids' alpha over axes and temperatures, which bounds the misfit."""
        return float(np.ptp(self._expansions[self.solid]))

    @cached_property
    def largest_modulus(self) -> float:
        return float(self.stiffness.max())

    def materials(self, physics: Physics, width: int = 1) -> Materials:
        """The laws compiled for `width` points at a time, or an InputError if one does not suit."""
        finite = physics.finite
        if (physics, width) not in self._materials:
            self.check_mechanical()
            for (label, law), solid in zip(self.laws.items(), self.solid, strict=True):
                if solid and law.finite != finite and not (finite and _serves_as_hencky(law)):
                    raise InputError(_regime_mismatch(label, law))
            table = self._tabulate(list(self.laws), physics.of_laws, width)
            if not self.solid.all():
                table.parameters[~self.solid, :2] = self._void_modulus, finite
            # Reading the stiffness checks each law at rest, before a solver relies on it.
            _ = self.stiffness
            self._materials[physics, width] = table
        return self._materials[physics, width]

    def _target(self, label: str, physics: Physics, width: int) -> Target:
        return Target(physics, width, self._skew[label])

    def _tabulate(self, labels: list[str], physics: Physics, width: int) -> Materials:
        rows, sizes = [], []
        for label in labels:
            law, target = self.laws[label], self._target(label, physics, width)
            with blaming(f"phase '{label}'"):
                rows.append(law_row(law, target))
                sizes.append(total_size(stored_variables(law, physics)))
        length = max(target.size + 2, *map(len, rows))
        table = np.array([np.pad(row, (0, length - len(row))) for row in rows])
        expansion, address, parameters = map(
            np.array, np.hsplit(table, [target.size, target.size + 1])
        )
        address = address[:, 0].astype(int)
        return Materials(address, parameters, expansion, np.array(sizes), self.plane_stress)

    @cached_property
    def _expansions(self) -> Array:
        """Each phase's least and largest alpha over temperature, as (phases, 2, 3)."""
        alphas = ([heated.alpha for heated in over_temperature(law)] for law in self.laws.values())
        return np.array([[np.min(alpha, axis=0), np.max(alpha, axis=0)] for alpha in alphas])

    @cached_property
    def _void_modulus(self) -> float:
        tangents = np.array([tangent for tangent, _ in self._initial_responses])
        return RESIDUAL_STIFFNESS * float(np.linalg.eigvalsh(tangents[self.solid]).min())

    @cached_property
    def _initial_responses(self) -> list[tuple[Array, Array]]:
        self.check_mechanical()
        return [self._initial_response(label, law) for label, law in self.laws.items()]

    def _initial_response(self, label: str, law: Law) -> tuple[Array, Array]:
        small, physics = mechanics(self.dim), mechanics(self.dim, law.finite)
        if isinstance(law, Void):
            return np.zeros((small.size, small.size)), np.zeros(small.size)
        materials = self._tabulate([label], physics, 1)
        point = np.zeros(1, dtype=int), physics.undeformed[None].copy()
        state = np.zeros((1, materials.state_size[0]))
        # The cooling is small enough to stay elastic. At zero total strain, no precision is lost.
        cooling = 1e-12 / (max(map(abs, law.alpha)) or 1.0)
        dims = kernel_dims(physics, 1)
        at_rest, tangent, _ = respond_at_points(dims, materials, *point, state, 0, 0)
        cooled = respond_at_points(dims, materials, *point, state, 0, -cooling)[0]
        to_mandel = small.to_vector(physics.basis).T
        stiffness = to_mandel @ tangent[0] @ to_mandel.T
        with blaming(f"phase '{label}'"):
            if not np.isfinite(at_rest).all():
                raise InputError("its law gives NaN, or raises an exception, at zero strain")
            if self._skew[label][0]:
                raise InputError("its initial tangent is not symmetric")
            check_stiffness(stiffness, "its initial tangent")
        if law.finite and any(law.alpha):
            return symmetric(stiffness), self._linearized_thermal_stress(law)
        return symmetric(stiffness), to_mandel @ (cooled - at_rest)[0] / cooling

    def _linearized_thermal_stress(self, law: Law) -> Array:
        """Compute C α directly, as the change in F from a tiny cooling is lost in round-off."""
        isothermal = at_temperature(law, 0).model_copy(update={"alpha": (0.0,) * 3})
        stiffness = Mixture({"": isothermal}, 3, False).stiffness[0]
        stress = stiffness @ mechanics(3).to_vector(expansion_tensor(law))
        return stress[IN_PLANE] if self.dim == 2 else stress


def _serves_as_hencky(law: Law) -> bool:
    """A subclass with another state inherits the `hencky` flag, but lacks the named variables."""
    named = total_size(law.state_variables(3)) == law.state_size(3)
    return law.hencky and named and not (isinstance(law, Elastic) and len(law.matrix()) == 3)


def _regime_mismatch(label: str, law: Law) -> str:
    name = law.name or type(law).__name__
    if law.finite:
        return (
            f"phase '{label}' has the finite-strain law {name}, but the load is at small strain; "
            "load it with F11, P22 and so on"
        )
    return (
        f"phase '{label}' has the small-strain law {name}, which cannot be used at finite strain; "
        "use elastic (in 3D constants), j2 or a rubber, or load with e11, s22 and so on"
    )


def __getattr__(name: str) -> Any:
    """Release 0.1 had `Laws` here."""
    if name != "Laws":
        raise AttributeError(name)
    return import_module("dmn.laws.phases").Laws


def _beyond(tables: Tables, rises: Any) -> Any:
    low, high = tables.limits
    return (rises < low - 1e-9 * (high - low)) | (rises > high + 1e-9 * (high - low))
