"""A coupled network: material points whose strains differ from the mean by a few dense modes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.base.physics import Array, Physics, check_rotations, mechanics, symmetric
from dmn.kernels.system import NewtonOptions
from dmn.laws.mixture import Mixture
from dmn.models.coupled.arrangement import arrange
from dmn.models.coupled.file import FORMAT, coupled_fields, write_coupled
from dmn.models.coupled.linear import hessian, relax, with_mean
from dmn.models.coupled.moments import (
    check_moments,
    effective_matrix,
    moments_of,
    orthonormalized,
    transformed,
)
from dmn.models.coupled.pressure import PressureBasis, check_pressures, pressure_basis
from dmn.models.files import read_model
from dmn.models.interface import Arrangement, Model

_MEAN_TOLERANCE = 1e-4
"""A mode's mean may be this share of its size, as after rounding. The mean is then subtracted."""


@dataclass(frozen=True, eq=False, repr=False)
class CoupledNetwork(Model):
    """Points that are coupled by modes B: with G = B a, a point's strain is ε̄ + sym G.

    At finite strain, its deformation gradient is F̄ (I + G). Weights are normalised.
    """

    dim: int
    phases: tuple[str, ...]
    phase: Array
    """(points,) indices into `phases`."""
    weights: Array
    """(points,) volume fractions."""
    gradients: Array
    """(points, dim², modes): B, in the order of F's components. Each mode's mean is zero."""
    rotations: Array | None = None
    """(points, dim, dim), whose columns are the points' material axes."""
    finite: CoupledNetwork | None = None
    """Other points and modes for finite strain, if the network was built for both regimes."""
    meta: dict[str, Any] = field(default_factory=dict)
    conduction: Array | None = None
    """The phases' moments of the temperature's modes, if the network was built with those."""
    pressures: Array | None = None
    """(points, modes): modes of the pressure, which keep rubber from locking."""
    remainder: Array | None = None
    """(phases,): the share that a law is given of the volume change which those modes miss."""
    effort = NewtonOptions(tolerance=1e-12, contraction=0.05, extrapolates=True)
    specialised = True

    def __post_init__(self) -> None:
        arrays = {"phase": np.array(self.phase, dtype=int)}
        for name in ("weights", "gradients", "rotations", "conduction", "pressures", "remainder"):
            if getattr(self, name) is not None:
                arrays[name] = np.array(getattr(self, name), dtype=float)
        vars(self).update(arrays, phases=tuple(self.phases))
        self._check_points()
        if abs(total := self.weights.sum() - 1) > 1e-14:
            self.weights[:] /= 1 + total
        check_pressures(self.pressures, self.remainder, self.points, len(self.phases))
        self._check_modes()
        if self.conduction is not None:
            check_moments(self.conduction, len(self.phases), self.dim)
        for array in arrays.values():
            array.flags.writeable = False
        fractions, finite = self.fractions, self.finite
        if finite and not (
            (finite.dim, finite.phases, finite.finite) == (self.dim, self.phases, None)
            and np.allclose([*finite.fractions.values()], [*fractions.values()], rtol=0, atol=1e-6)
        ):
            raise InputError("the points for finite strain must have the others' phase fractions")

    def _check_points(self) -> None:
        count, components = self.phase.size, mechanics(self.dim, True).size
        shapes = self.phase.shape, self.weights.shape, self.gradients.shape[:-1]
        if not count or shapes != ((count,), (count,), (count, components)):
            raise InputError(f"each point needs a phase, a weight and {components} rows of modes")
        if self.phase.min() < 0 or self.phase.max() >= len(self.phases):
            raise InputError("a point's phase is not among the network's phases")
        if not (np.isfinite(self.weights.sum()) and self.weights.min() > 0):
            raise InputError("the points' weights must be positive and finite")
        if self.rotations is not None:
            check_rotations(self.rotations, self.dim)
            if self.rotations.shape[:-2] != (count,):
                raise InputError("there must be one rotation for each point")

    def _check_modes(self) -> None:
        if not (np.abs(self.gradients) < 1e100).all():
            raise InputError("the modes must be finite")
        size = np.sqrt(np.tensordot(self.weights, self.gradients**2, 1).sum(axis=0))
        drift = np.linalg.norm(np.tensordot(self.weights, self.gradients, 1), axis=0)
        if (drifting := drift > _MEAN_TOLERANCE * size).any():
            raise InputError(
                f"the weighted mean of mode {drifting.argmax()} is not zero, so that equal phases "
                "would strain unevenly; were points or weights edited?"
            )
        B = self.fluctuations(mechanics(self.dim)) / np.where(size > 0, size, 1)
        gram = hessian(self.weights, B, np.eye(B.shape[1]))
        if self.modes and np.linalg.eigvalsh(gram)[0] < 1e-12:
            raise InputError("some mix of the modes strains no point; there are too few points")

    @classmethod
    def load(cls, path: PathLike) -> CoupledNetwork:
        """Read a network file or, if there is no such file, the shipped network of that name."""
        return read_model(path, {FORMAT: cls.from_content})

    @classmethod
    def from_content(cls, content: dict[str, Any]) -> CoupledNetwork:
        small, finite = coupled_fields(content)
        return cls(**small, finite=cls(**finite) if finite else None)

    def save(self, path: PathLike) -> None:
        write_coupled(self, path)

    @property
    def modes(self) -> int:
        return self.gradients.shape[2]

    @property
    def points(self) -> int:
        return len(self.weights)

    @property
    def point_phase(self) -> Array:
        return self.phase

    @property
    def extent(self) -> dict[str, int]:
        finite = self.finite.extent if self.finite else {}
        counts = {"modes": self.modes, "points": self.points}
        counts |= {"pressure_modes": len(basis.of_modes)} if (basis := self.pressure_basis) else {}
        return counts | {f"finite_{name}": count for name, count in finite.items()}

    def at(self, space: Physics) -> CoupledNetwork:
        return self.finite if space.finite and self.finite else self

    def seen_from(self, axes: Array) -> CoupledNetwork:
        moments = self.conduction
        if moments is not None:
            moments = transformed(moments, np.eye(moments.shape[2] - self.dim), axes)
        return replace(
            self,
            conduction=moments,
            gradients=mechanics(self.dim, True).rotation(axes).T @ self.gradients,
            finite=self.finite and self.finite.seen_from(axes),
            **self.rotated_fields(axes),
        )

    @cached_property
    def pressure_basis(self) -> PressureBasis | None:
        if self.pressures is None or self.remainder is None:
            return None
        basis = pressure_basis(self.phase, self.weights, self.pressures, self.remainder)
        return basis if len(basis.of_modes) else None

    def fluctuations(self, space: Physics) -> Array:
        """The modes B (points, m, modes), in the strain components of `space`."""
        return space.of_gradient @ (self.gradients - np.tensordot(self.weights, self.gradients, 1))

    def strain_modes(self, space: Physics) -> Array:
        """As `fluctuations`, but at small strain with the volume change that laws are given."""
        B, basis = self.fluctuations(space), self.pressure_basis
        if basis is None or space.finite:
            return B
        trace = (one := space.to_vector(np.eye(self.dim))) @ B
        added = basis.volume_change(self.weights, trace.T).T - trace
        return B + one[:, None] * added[:, None] / self.dim

    def arranged(self, mixture: Mixture, space: Physics, every_point: bool) -> Arrangement:
        return arrange(self.at(space), mixture, space, every_point)

    def stiffness(self, phases: Array) -> Array:
        return np.reshape([self.localize(sample)[0] for sample in phases], (-1, *phases.shape[2:]))

    def complex_stiffness(self, phases: Array) -> Array:
        physics = mechanics(self.dim)
        B, Q = (
            self.strain_modes(physics),
            None if self.rotations is None else physics.rotation(self.rotations),
        )
        return effective_matrix(
            moments_of(self.phase, self.weights, B, Q, len(self.phases)), phases
        )

    def conductivity(self, phases: Array) -> Array:
        moments = self.conduction
        if moments is None:
            # Each component of a displacement's mode is a periodic field, as a temperature is.
            tensors = mechanics(self.dim, True).to_tensor(self.gradients.swapaxes(1, 2))
            modes = tensors.reshape(self.points, -1, self.dim).swapaxes(1, 2)
            modes = modes - np.tensordot(self.weights, modes, 1)
            moments = moments_of(self.phase, self.weights, modes, self.rotations, len(self.phases))
            moments = orthonormalized(moments)
        return effective_matrix(moments, phases)

    def localize(self, phases: Array) -> tuple[Array, Array]:
        stiffness, concentration = relax(self.weights, self.in_own_axes, phases[self.phase])
        return symmetric(stiffness), concentration

    @cached_property
    def in_own_axes(self) -> Array:
        """Each point's small strain in its material axes, per unit amplitude and mean strain."""
        return self.own_strains(mechanics(self.dim))

    def own_strains(self, space: Physics) -> Array:
        """The same as `in_own_axes`, in the strain components of `space`."""
        D = with_mean(self.strain_modes(space))
        return D if self.rotations is None else space.rotation(self.rotations).swapaxes(1, 2) @ D
