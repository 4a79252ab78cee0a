"""The laws of a composite's phases, and their match with a cell's or a network's labels."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from dmn.base.errors import InputError, blaming, unknown_name
from dmn.laws.axes import lies_across, spelt_direction
from dmn.laws.base import Law, material_axes, over_temperature
from dmn.laws.consistency import order_warnings, temperature_warnings
from dmn.laws.elasticity.elastic import Elastic
from dmn.laws.elasticity.void import VOID, Void
from dmn.laws.mixture import Mixture


class Fibres(NamedTuple):
    """What a cell or a network says of how its phases lie."""

    direction: Any = None
    own_axes: bool = False
    """Whether its points have axes of their own, which a law's are then given in."""
    scattered: bool = False
    """Whether they point many ways, and no point knows its own."""
    phase: str | None = None
    """Their label, if it is known."""
    in_cell: Any = None
    """The direction in the cell's axes, which laws are given in, if a network was turned."""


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
            placed = {label: _placed(label, law, fibres) for label, law in matched}
            own = Mixture(placed, dim, self.plane_stress, finite)
            for warning in (*temperature_warnings(own), *order_warnings(own, fibres.phase)):
                warnings.warn(warning, stacklevel=2)
            self._mixtures[key] = own
        return self._mixtures[key]

    def mixture_in(self, host: HasPhases, finite: bool = False) -> Mixture:
        return self.mixture(host.labels, host.aliases, host.dim, finite, host.fibres)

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


def _placed(label: str, law: Law, fibres: Fibres) -> Law:
    fibres = fibres._replace(direction=fibres.in_cell or fibres.direction)
    with blaming(f"phase '{label}'"):
        if fibres.scattered and _has_directions(law):
            raise InputError("a family over the orientation takes only isotropic laws and alphas")
        law = law.along_fibres((1.0, 0.0, 0.0) if fibres.own_axes else fibres.direction)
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


def follows_fibres(law: Law) -> bool:
    """Whether it has directions, but names no axis for them."""
    return _has_directions(law) and material_axes(law) is None


def _has_directions(law: Law) -> bool:
    """A user's law is taken not to, unless it names axes."""
    uneven = any(len(set(own.alpha)) > 1 for own in over_temperature(law))
    return uneven or material_axes(law) is not None or (isinstance(law, Elastic) and law.E is None)
