"""The laws of a composite's phases, and their match with a cell's or a network's labels."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from dmn.base.errors import InputError, blaming, unknown_name
from dmn.base.physics import Array, mechanics
from dmn.laws.axes import frame, lies_across, spelt_direction
from dmn.laws.base import Law, conductivity_tensor, material_axes, over_temperature
from dmn.laws.consistency import order_warnings, temperature_warnings
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.elasticity.void import VOID, Void
from dmn.laws.mixture import Mixture


class Fibres(NamedTuple):
    """The orientation of the fibres in a cell or a network."""

    direction: Any = None
    own_axes: bool = False
    """Whether each point has local axes. A law's material axes are then relative to those."""
    phase: str | None = None
    """The label of the fibres' phase, if it is known."""
    in_cell: Any = None
    """For a rotated network, the direction in the cell's axes, in which the laws are given."""
    isotropic: tuple[str, ...] = ()
    """The phases whose axes are unknown, as among fibres in many directions."""
    axial: tuple[str, ...] = ()
    """The phases of which only axis 1 is known: fibres that each have their own direction."""

    @property
    def laying_axes(self) -> Array:
        """The axes in which the fibres lie along x; the cell's own if they have no direction."""
        return np.eye(3) if self.direction is None else frame(self.direction)


class HasPhases(Protocol):
    """A cell or a network."""

    @property
    def dim(self) -> int: ...
    @property
    def labels(self) -> tuple[str, ...]: ...
    @property
    def aliases(self) -> Mapping[str, str]: ...
    @property
    def fibres(self) -> Fibres: ...


class Laws(Mapping[str, Law]):
    """A law for each phase label. `plane_stress` applies to each in 2D, and to the mean in 3D."""

    def __init__(self, laws: Mapping[str, Law], plane_stress: bool | None = None) -> None:
        if not (isinstance(laws, Mapping) and all(isinstance(law, Law) for law in laws.values())):
            raise InputError(
                "expected a law for each phase, as in {'1': dmn.Elastic(...)} or a case's `laws`"
            )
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

    def mixture(
        self,
        phases: Sequence[str],
        aliases: Mapping[str, str],
        dim: int,
        finite: bool = False,
        fibres: Fibres = Fibres(),  # noqa: B008
    ) -> Mixture:
        """The laws in the order of `phases`. `aliases` maps other names to those labels."""
        key = (tuple(phases), tuple(aliases.items()), dim, finite, fibres)
        if key not in self._mixtures:
            matched = self._match(phases, aliases).items()
            oriented = {label: _oriented(label, law, fibres) for label, law in matched}
            mixture = Mixture(oriented, dim, self.plane_stress, finite)
            for warning in (*temperature_warnings(mixture), *order_warnings(mixture, fibres.phase)):
                warnings.warn(warning, stacklevel=2)
            self._mixtures[key] = mixture
        return self._mixtures[key]

    def mixture_in(self, host: HasPhases, finite: bool = False) -> Mixture:
        return self.mixture(host.labels, host.aliases, host.dim, finite, host.fibres)

    def _match(self, phases: Sequence[str], aliases: Mapping[str, str]) -> dict[str, Law]:
        by_name = {name.lower(): label for name, label in aliases.items()} | dict(aliases)
        matched: dict[str, Law] = {}
        unmatched = []
        for name, law in self.items():
            label = name if name in phases else by_name.get(name, by_name.get(name.lower()))
            if label is None:
                unmatched.append(name)
            elif label in matched:
                raise InputError(f"phase '{label}' has two laws, one of them as '{name}'")
            else:
                matched[label] = law
        if VOID in phases:
            matched.setdefault(VOID, Void())
        for label in phases:
            if label not in matched:
                cure = f"rename '{unmatched[0]}', or " if unmatched else ""
                raise InputError(
                    f"phase '{label}' is missing a law; {cure}add [phases.{label}] "
                    f"(the phases are {', '.join(phases[:40])}{', ...' * (len(phases) > 40)})"
                )
        # A one-phase cell is the limit of a two-phase one, and runs with the same case.
        if unmatched and len(phases) > 1:
            raise unknown_name("phase", unmatched[0], [*phases, *aliases])
        if unmatched:
            warnings.warn(
                f"ignored the law of phase '{unmatched[0]}': there is only phase '{phases[0]}'. If "
                "there should be two, was one left out when the cell was saved?",
                stacklevel=2,
            )
        return {label: matched[label] for label in phases}


def _oriented(label: str, law: Law, fibres: Fibres) -> Law:
    fibres = fibres._replace(direction=fibres.in_cell or fibres.direction)
    with blaming(f"phase '{label}'"):
        if label in fibres.isotropic and _has_directions(law):
            raise InputError(
                "the network has no axes for this phase, so it takes only isotropic laws, alphas "
                "and conductivities"
            )
        if label in fibres.axial and _has_directions(law):
            _check_transversely_isotropic(law)
        law = law.along_fibres((1.0, 0.0, 0.0) if fibres.own_axes else fibres.direction)
        if fibres.direction and not fibres.own_axes:
            _warn_of_conduction_across(label, law, np.array(fibres.direction))
        isotropic = law.isotropic or (isinstance(law, Elastic) and law.E is not None)
        if fibres.own_axes or fibres.direction is None or isotropic:
            return law
    axes, stiffness = material_axes(law), Mixture({label: law}, 3, False).stiffness[0]
    if lies_across(stiffness, np.eye(3) if axes is None else axes, np.array(fibres.direction)):
        along = spelt_direction(fibres.direction)
        warnings.warn(
            f"the stiff axis of phase '{label}' lies across the fibres, which run along {along}; "
            f"if its axis 1 is to follow them, give it axis = {along}",
            stacklevel=2,
        )
    return law


def _check_transversely_isotropic(law: Law) -> None:
    if material_axes(law) is not None:
        raise InputError("each fibre has its own axis, so leave out the law's `axis`")
    Q = mechanics(3).rotation(frame([1, 0, 0], [0, 3, 1]))
    for heated in over_temperature(law):
        k = conductivity_tensor(heated)
        alike = heated.alpha[1] == heated.alpha[2] and (k is None or k[1, 1] == k[2, 2])
        C = heated.matrix() if isinstance(heated, Elastic) else np.eye(6)
        if not (alike and C.shape == Q.shape and np.allclose(Q @ C @ Q.T, C, 0, 1e-3 * C[1, 1])):
            raise InputError(
                "a short fibre has no second axis, so it must be transversely isotropic about "
                "axis 1, also in its alpha and conductivity"
            )


def _warn_of_conduction_across(label: str, law: Law, fibres: Array) -> None:
    if (k := conductivity_tensor(law)) is None or material_axes(law) is not None:
        return
    if fibres @ k @ fibres < 0.99 * k[0, 0] * (fibres @ fibres):
        along = spelt_direction(fibres)
        warnings.warn(
            f"phase '{label}' conducts better along x than along the fibres, which run along "
            f"{along}; if its first conductivity is to follow them, give it axis = {along}",
            stacklevel=2,
        )


def follows_fibres(law: Law) -> bool:
    """Whether the law is anisotropic, but is given no material axes."""
    return _has_directions(law) and material_axes(law) is None


def _has_directions(law: Law) -> bool:
    """Whether the law is anisotropic. For a user's law, its stiffness is not looked at."""
    uneven_alpha = any(len(set(heated.alpha)) > 1 for heated in over_temperature(law))
    anisotropic = isinstance(law, Elastic) and law.E is None
    k = conductivity_tensor(law)
    anisotropic |= k is not None and bool(np.ptp(k.diagonal()))
    return uneven_alpha or material_axes(law) is not None or anisotropic
