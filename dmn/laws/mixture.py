"""The laws of a composite's phases, and their match with a cell's or a network's labels."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from dmn.base.errors import InputError, blaming, unknown_name
from dmn.base.notation import Array, check_stiffness, notation, symmetric
from dmn.kernels.point import Materials, kernel_axes, respond_at_points
from dmn.laws.base import Law, law_components
from dmn.laws.compiler import law_address
from dmn.laws.elastic import Elastic
from dmn.laws.void import RESIDUAL_STIFFNESS, VOID, Void


class Laws(Mapping[str, Law]):
    """A law for each phase label. `plane_stress` applies to all of them, in 2D."""

    def __init__(self, laws: Mapping[str, Law], plane_stress: bool | None = None) -> None:
        self._laws = {str(label): law for label, law in laws.items()}
        inherited = isinstance(laws, Laws) and laws.plane_stress
        self.plane_stress: bool = bool(inherited if plane_stress is None else plane_stress)
        self.names_plane: bool = plane_stress is not None or getattr(laws, "names_plane", False)
        self._mixtures: dict[tuple[object, ...], Mixture] = {}

    def __getitem__(self, label: str) -> Law:
        return self._laws[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._laws)

    def __len__(self) -> int:
        return len(self._laws)

    def __repr__(self) -> str:
        return f"Laws({self._laws}, plane_stress={self.plane_stress})"

    @property
    def time_dependent(self) -> bool:
        return any(law.time_dependent for law in self.values())

    def mixture(self, phases: Sequence[str], aliases: Mapping[str, str], dim: int) -> Mixture:
        """The laws in the order of `phases`. `aliases` maps other names to those labels."""
        key = (tuple(phases), tuple(aliases.items()), dim)
        if key not in self._mixtures:
            self._mixtures[key] = Mixture(self._match(phases, aliases), dim, self.plane_stress)
        return self._mixtures[key]

    def _match(self, phases: Sequence[str], aliases: Mapping[str, str]) -> dict[str, Law]:
        by_name = {name.lower(): label for name, label in aliases.items()} | dict(aliases)
        matched: dict[str, Law] = {}
        strangers = []
        for name, law in self.items():
            label = name if name in phases else by_name.get(name, by_name.get(name.lower()))
            if label is None:
                strangers.append(name)
            elif label in matched:
                raise InputError(f"phase '{label}' has two laws, one of them as '{name}'")
            else:
                matched[label] = law
        if VOID in phases:
            matched.setdefault(VOID, Void())
        for label in phases:
            if label not in matched:
                cure = f"rename '{strangers[0]}', or " if strangers else ""
                raise InputError(
                    f"phase '{label}' is missing a law; {cure}add [phases.{label}] "
                    f"(the phases are {', '.join(phases[:40])}{', ...' * (len(phases) > 40)})"
                )
        # A one-phase cell is the limit of a two-phase one, and runs with the same case.
        if strangers and len(phases) > 1:
            raise unknown_name("phase", strangers[0], [*phases, *aliases])
        if strangers:
            warnings.warn(
                f"ignored the law of phase '{strangers[0]}': there is only phase '{phases[0]}'. If "
                "there should be two, was one left out when the cell was saved?",
                stacklevel=2,
            )
        return {label: matched[label] for label in phases}


class Mixture:
    """Laws in the order of a cell's or a network's phases, ready for the solvers."""

    def __init__(self, laws: dict[str, Law], dim: int, plane_stress: bool) -> None:
        self.laws, self.dim, self.plane_stress = laws, dim, plane_stress
        self.solid = np.array([not isinstance(law, Void) for law in laws.values()])
        if not self.solid.any():
            raise InputError("every phase is void; give one of them a solid law")
        if plane_stress and (dim == 3 or any(law.finite for law in laws.values())):
            raise InputError('plane = "stress" needs a 2D problem at small strain')
        self._materials: dict[tuple[bool, int], Materials] = {}

    @property
    def finite(self) -> bool:
        return any(law.finite for law in self.laws.values())

    @cached_property
    def stiffness(self) -> Array:
        """Each law's initial tangent (phases, m, m), in Mandel notation."""
        tangents = np.array([tangent for tangent, _ in self._initial_responses])
        springs = self._void_modulus * np.eye(tangents.shape[-1])
        return np.where(self.solid[:, None, None], tangents, springs)

    @cached_property
    def thermal_stress(self) -> Array:
        """Each law's stress (phases, m) at zero strain, per degree of cooling."""
        return np.array([stress for _, stress in self._initial_responses])

    @cached_property
    def directional(self) -> Array:
        """For each phase, whether its law must be given its own axes."""
        return np.array(
            [not own.isotropic or len(set(own.alpha)) > 1 for own in self.laws.values()]
        )

    @cached_property
    def linear_phases(self) -> Array:
        return np.array([law.update in (Elastic.update, Void.update) for law in self.laws.values()])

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
        """The largest difference between the solids' thermal strains, per degree."""
        return float(np.ptp(np.array([law.alpha for law in self.laws.values()])[self.solid]))

    @cached_property
    def largest_modulus(self) -> float:
        return float(self.stiffness.max())

    def materials(self, finite: bool, width: int = 1) -> Materials:
        """The laws compiled for one regime, `width` points at a time."""
        if (finite, width) not in self._materials:
            for (label, law), solid in zip(self.laws.items(), self.solid, strict=True):
                if solid and law.finite != finite:
                    raise InputError(_regime_mismatch(label, law))
            table = self._tabulate(list(self.laws.values()), finite, width)
            if not self.solid.all():
                table.parameters[~self.solid, :2] = self._void_modulus, finite
            # Reading the stiffness checks each law at rest, before a solver relies on it.
            assert self.largest_modulus > 0
            self._materials[finite, width] = table
        return self._materials[finite, width]

    def _tabulate(self, laws: list[Law], finite: bool, width: int) -> Materials:
        constants = [law.parameters(self.dim) for law in laws]
        parameters = np.zeros((len(laws), max(1, *map(len, constants))))
        expansion = np.zeros((len(laws), self.dim**2 if finite else law_components(self.dim)))
        for row, law in enumerate(laws):
            parameters[row, : len(constants[row])] = constants[row]
            expansion[row, :3] = 0 if finite else law.alpha
        return Materials(
            np.array([law_address(law, self.dim, finite, width) for law in laws]),
            parameters,
            expansion,
            np.array([law.state_size(self.dim) for law in laws]),
            self.plane_stress,
        )

    @cached_property
    def _void_modulus(self) -> float:
        tangents = np.array([tangent for tangent, _ in self._initial_responses])
        return RESIDUAL_STIFFNESS * float(np.linalg.eigvalsh(tangents[self.solid]).min())

    @cached_property
    def _initial_responses(self) -> list[tuple[Array, Array]]:
        responses = []
        for label, law in self.laws.items():
            with blaming(f"phase '{label}'"):
                responses.append(self._initial_response(law))
        return responses

    def _initial_response(self, law: Law) -> tuple[Array, Array]:
        small, own = notation(self.dim), notation(self.dim, law.finite)
        if isinstance(law, Void):
            return np.zeros((small.size, small.size)), np.zeros(small.size)
        materials = self._tabulate([law], law.finite, 1)
        point = np.zeros(1, dtype=int), own.undeformed[None].copy()
        state = np.zeros((1, law.state_size(self.dim)))
        # Small enough to stay elastic; with zero total strain, it costs no precision.
        cooling = 1e-12 / (max(map(abs, law.alpha)) or 1.0)
        axes = kernel_axes(own, 1)
        at_rest, tangent, _ = respond_at_points(axes, materials, *point, state, 0, 0)
        cooled = respond_at_points(axes, materials, *point, state, 0, -cooling)[0]
        if not np.isfinite(at_rest).all():
            raise InputError("its law gives NaN, or raises an exception, at zero strain")
        to_mandel = small.to_vector(own.basis).T
        stiffness = to_mandel @ tangent[0] @ to_mandel.T
        check_stiffness(stiffness, "its initial tangent")
        if law.finite and any(law.alpha):
            return symmetric(stiffness), self._linearized_thermal_stress(law)
        return symmetric(stiffness), to_mandel @ (cooled - at_rest)[0] / cooling

    def _linearized_thermal_stress(self, law: Law) -> Array:
        """A finite-strain law takes no temperature, but at rest its stiffness gives C α."""
        isothermal = Mixture({"": law.model_copy(update={"alpha": (0.0,) * 3})}, 3, False)
        stress = isothermal.stiffness[0, :, :3] @ law.alpha
        return stress[[0, 1, 5]] if self.dim == 2 else stress


def _regime_mismatch(label: str, law: Law) -> str:
    name = law.name or type(law).__name__
    if law.finite:
        return (
            f"phase '{label}' has the finite-strain law {name}, but the load is at small strain; "
            "load it with F11, P22 and so on"
        )
    return (
        f"phase '{label}' has the small-strain law {name}, which cannot be used at finite strain; "
        "use neo-hooke or mooney-rivlin, or load with e11, s22 and so on"
    )
