"""What every kind of network provides. Prediction, validation and `Composite` need no more.

A kind's compiled code belongs in `models/KIND/kernels`, where the cache looks for changes.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.base.notebook import Plottable, listed, short_repr
from dmn.base.physics import Array, Physics, check_stiffness, mechanics
from dmn.data.cases.angle import LoadAngle
from dmn.data.parts.microstructure import Microstructure
from dmn.kernels.point import kernel_dims
from dmn.kernels.system import NewtonOptions, Points, Sizes, System
from dmn.laws.mixture import Mixture
from dmn.laws.phases import Fibres
from dmn.models.provenance import Provenance

_VOIGT_SHARE = 0.98
"""Fibres lie along an axis whose modulus is above this share of the Voigt average."""


class Arrangement(NamedTuple):
    """The points that the solver is to visit, and their coupling: see `dmn.kernels.system`."""

    phase: Array
    weights: Array
    rotations: Array | None
    structure: Any
    sizes: Sizes


class Model(Plottable, ABC):
    """Weighted material points, and unknowns that give their strains. It is a frozen dataclass."""

    dim: int
    phases: tuple[str, ...]
    weights: Array
    """(points,) volume fractions."""
    rotations: Array | None
    """(points, dim, dim), whose columns are the points' material axes."""
    meta: dict[str, Any]
    effort: ClassVar[NewtonOptions] = NewtonOptions()
    specialised: ClassVar[bool] = False
    """Whether the model knows only the strain fields of the laws that it was built for."""

    @property
    @abstractmethod
    def point_phase(self) -> Array:
        """(points,) indices into `phases`."""

    @property
    @abstractmethod
    def extent(self) -> dict[str, int]:
        """The counts that give the model's size, by name."""

    @abstractmethod
    def arranged(self, mixture: Mixture, space: Physics, every_point: bool) -> Arrangement:
        """The solver's tables. Unless `every_point`, points without a state may be left out."""

    @abstractmethod
    def stiffness(self, phases: Array) -> Array:
        """The effective stiffness (samples, m, m), from the phases' (samples, phases, m, m)."""

    @abstractmethod
    def localize(self, phases: Array) -> tuple[Array, Array]:
        """The effective stiffness, and the strain concentration (points, m, m) in each point's
        material axes, from the phases' stiffness (phases, m, m)."""

    @abstractmethod
    def save(self, path: PathLike) -> None: ...

    def __repr__(self) -> str:
        extent = ", ".join(f"{name} {count}" for name, count in self.extent.items())
        fractions = listed(f"{label} ({share:.3g})" for label, share in self.fractions.items())
        return short_repr(self, f"{self.dim}D", extent, f"phases {fractions}")

    def conductivity(self, phases: Array) -> Array:
        """The effective conductivity (samples, d, d), from the phases' (samples, phases, d, d)."""
        raise InputError("this kind of network gives no conductivity")

    def complex_stiffness(self, phases: Array) -> Array:
        """The same as `stiffness`, but the phases' stiffness may be complex."""
        return self.stiffness(phases)

    def seen_from(self, axes: Array) -> "Model":
        """The same composite, described in those axes (dim, dim)."""
        raise InputError("this kind of network cannot be loaded at an angle")

    def turned_rotations(self, axes: Array) -> Array:
        identities = np.tile(np.eye(self.dim), (len(self.weights), 1, 1))
        return axes.T @ (identities if self.rotations is None else self.rotations)

    def rotated_fields(self, axes: Array) -> dict[str, Any]:
        """The `rotations` and the `meta` of the model that `seen_from` returns."""
        source = self.meta["data"] if isinstance(self.meta.get("data"), dict) else {}
        source = source | {"turned": not self.fibres.own_axes}
        if self.fibres.direction and self.dim == 3:
            source["fibre_direction"] = (axes.T @ self.fibres.direction).tolist()
        return {"rotations": self.turned_rotations(axes), "meta": self.meta | {"data": source}}

    def at(self, space: Physics) -> "Model":
        """The part of the model that serves this regime: small or finite strain."""
        return self

    @property
    def fractions(self) -> dict[str, float]:
        shares = np.bincount(self.point_phase, self.weights, len(self.phases))
        return dict(zip(self.phases, shares.tolist(), strict=True))

    @property
    def aliases(self) -> dict[str, str]:
        """Other names for the phases, such as a mesh's physical names."""
        return self.meta.get("aliases", {})

    @property
    def labels(self) -> tuple[str, ...]:
        return self.phases

    @cached_property
    def fibres(self) -> Fibres:
        """The fibres as recorded. In older files, their axis is where all points strain alike."""
        source = self.provenance.source
        direction, in_cell = source.fibre_direction, None
        if source.any_orientation:
            axial = self.phases[: source.fibre_axes and self.rotations is not None]
            known = {"isotropic": self.phases[len(axial) :], "axial": axial}
            return Fibres(None, bool(axial), axial[0] if axial else self._fibre_phase(), **known)
        if source.local_fibres or source.isotropic:
            return Fibres(
                None, False, source.fibre_phase, source.local_fibres, source.isotropic, source.axial
            )
        if direction is None and self.dim == 3 and not source.turned:
            contrast = np.multiply.outer(10.0 ** (np.arange(len(self.phases)) % 2), np.eye(6))
            mean = self.weights @ contrast[self.point_phase, 0, 0]
            along = self.localize(contrast)[0].diagonal()[:3] > _VOIGT_SHARE * mean
            direction = tuple(along.astype(float).tolist()) if along.sum() == 1 else None
        if direction and source.turned and self.rotations is not None:
            in_cell = tuple((direction @ self.rotations[0]).round(12).tolist())
        own_axes = self.rotations is not None and not source.turned
        return Fibres(direction, own_axes, direction and self._fibre_phase(), in_cell)

    def _fibre_phase(self) -> str | None:
        """Generated fibres are phase 1. Other fibres, however stiff, leave one direction soft."""
        if known := self.provenance.source.fibre_phase:
            return known
        if str(self.provenance.source.generator.get("morphology")).endswith("fibres"):
            return "1"
        if len(self.phases) != 2:
            return None
        trials = (np.multiply.outer(moduli, np.eye(6)) for moduli in ([100, 1], [1, 100]))
        least = [np.linalg.eigvalsh(self.localize(trial)[0])[0] for trial in trials]
        return self.phases[int(np.argmin(least))] if max(least) > 4 * min(least) else None

    @cached_property
    def provenance(self) -> Provenance:
        return Provenance(self.meta, len(self.phases))

    def with_meta(self, **entries: Any) -> Self:
        return replace(self, meta=self.meta | entries)  # type: ignore[type-var]

    def checked_stiffness(self, stiffness: Array) -> Array:
        """The phases' stiffness (..., phases, m, m), or an InputError."""
        stiffness, m = np.asarray(stiffness, dtype=float), mechanics(self.dim).size
        if stiffness.shape[-3:] != (len(self.phases), m, m):
            raise InputError(
                f"the network needs a {m} × {m} stiffness for each of its {len(self.phases)} "
                f"phases, not an array of shape {stiffness.shape}"
            )
        check_stiffness(stiffness)
        return stiffness


class Varying(Plottable, ABC):
    """Models of one structure for a range of cells. A row of inputs selects the cell."""

    meta: dict[str, Any]

    @abstractmethod
    def select(
        self, fraction: float | None = None, orientation: Any = None, **others: float
    ) -> Model: ...

    def with_meta(self, **entries: Any) -> Self:
        return replace(self, meta=self.meta | entries)  # type: ignore[type-var]

    @property
    @abstractmethod
    def model(self) -> Model:
        """A typical model. The solver makes any other of it, from inputs in its last unknowns."""

    @property
    @abstractmethod
    def input_names(self) -> list[str]: ...

    @abstractmethod
    def inputs(self, given: Microstructure) -> Array:
        """The inputs (points, inputs). An InputError names the points that are out of range."""

    @abstractmethod
    def at_inputs(self, inputs: Array) -> Model: ...

    @abstractmethod
    def fractions(self, inputs: Array) -> Array:
        """The phases' volume fractions (points, phases)."""


@lru_cache(maxsize=16)
def system_of(
    model: Model, mixture: Mixture, physics: Physics, width: int = 1, every_point: bool = False
) -> System:
    """The model with its laws, compiled for `width` problems at once."""
    materials = mixture.materials(physics, width)
    phase, weights, rotations, structure, sizes = model.arranged(mixture, physics, every_point)
    points = Points(
        phase.copy(),
        weights.copy(),
        mixture.directional[phase] & (rotations is not None),
        rotation_matrices(rotations, physics),
        np.concatenate([[0], np.cumsum(materials.state_size[phase])]),
        physics.undeformed,
        mixture.largest_modulus,
    )
    # In lanes and at finite strain a new tangent costs more, so an old one is kept for longer.
    factor = 4 if width > 1 or physics.finite else 1
    options = model.effort._replace(contraction=factor * model.effort.contraction)
    dims = kernel_dims(physics, width, mixture.symmetric)
    return System(dims, structure, points, materials, sizes, options)


@lru_cache(maxsize=16)
def in_load_axes(model: Model, angle: LoadAngle) -> Model:
    return model if (axes := angle.axes(model.dim)) is None else model.seen_from(axes)


def rotation_matrices(axes: Array | None, physics: Physics) -> Array:
    """The rotation matrix Q of each point (points, m, m), or no rows without `axes`."""
    return np.empty((0, physics.size, physics.size)) if axes is None else physics.rotation(axes)
