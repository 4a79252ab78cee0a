"""A periodic cell: a checked mesh, and the phase of each element."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.laws.base import Law
from dmn.laws.elasticity.void import VOID
from dmn.laws.phases import Fibres, follows_fibres
from rve.cells.composite_voxels import CompositeVoxels
from rve.cells.directions.axes import checked_axes
from rve.cells.directions.fibre_axes import FibreDirections
from rve.cells.directions.fibres import fibre_direction, normals_of_mesh, normals_of_voxels
from rve.cells.faces import patch_test
from rve.cells.faces.periodicity import SampledFace, contact, faces, matches, periodic_numbers
from rve.cells.meshes import soundness
from rve.cells.meshes.elements import signed_volumes
from rve.cells.meshes.grid import Grid, grid_of
from rve.cells.meshes.mesh import Mesh
from rve.cells.saving import (
    GENERATOR_SECTION,
    VOXEL_MARK,
    fibre_section,
    generator_record,
    physical_tags,
    write_msh,
    write_npz,
)

_SMALLEST_HOLE = 1e-5


@dataclass(frozen=True, eq=False)
class Cell(Mesh):
    """A periodic cell, which is the bounding box of its elements and must pass the patch test.

    Unused points are dropped, coincident points are merged, and inverted elements are reoriented.
    """

    element_phase: Array
    """Indices into `phases`."""
    phases: tuple[str, ...]
    aliases: dict[str, str] = field(default_factory=dict)
    """Other names for the phases."""
    is_image: bool = False
    axes: Array | None = None
    """(elements, d, d), with the material axes as columns. By default they are x, y and z."""
    plane_stress: bool = False
    """Whether the cell's file asks for plane stress. Only a case can choose it."""

    def __post_init__(self) -> None:
        points, elements = soundness.tidied(self)
        vars(self).update(points=points, elements=elements)
        if self.axes is not None:
            vars(self).update(axes=checked_axes(self.axes, len(elements), self.dim))
        soundness.check_elements(self)
        soundness.check_middle_nodes(self)
        if walls := patch_test.find_walls(self):
            patch_test.check_holes(self, walls)
            patch_test.check_box(self, walls, np.array([*map(self._overlap, range(self.dim))]))
        numbers = periodic_numbers(self, self.points, self.matching_axes)
        soundness.check_connected(self, numbers, self._tied_elements())
        if self.contacts:
            names = ", ".join("xyz"[axis] for axis in self.contacts)
            warnings.warn(
                f"the opposite faces along {names} do not match, and are tied by the mortar "
                "method; that adds an error like the mesh's own, so check with a finer one",
                stacklevel=3,
            )

    @cached_property
    def generator(self) -> dict[str, Any] | None:
        """The arguments of `generate`, if the cell was generated. They are saved with the cell."""
        return None

    @cached_property
    def fibre_directions(self) -> FibreDirections | None:
        """The direction of each generated short fibre. The directions are saved with the cell."""
        return None

    @cached_property
    def composite_voxels(self) -> CompositeVoxels | None:
        """How the interfaces cut the voxels of a generated image, if it was asked for."""
        return None

    def with_fibre_axes(self, laws: Iterable[Law]) -> Cell:
        """The cell with each short fibre's direction as material axis 1, if a law needs that.

        Other laws get the cell unchanged, which is quicker to solve and can be fitted by a tree.
        """
        return self.in_fibre_axes() if any(map(follows_fibres, laws)) else self

    def in_fibre_axes(self) -> Cell:
        if not (self.fibre_directions and self.axes is None):
            return self
        oriented = copy(self)
        vars(oriented).pop("fibres", None)
        vars(oriented).update(axes=self.fibre_directions.axes())
        return oriented

    @cached_property
    def grid(self) -> Grid | None:
        """The array of voxels if the cell is an image, even one that was saved as a mesh."""
        return grid_of(self, self.element_phase) if self.is_image else None

    @cached_property
    def contacts(self) -> dict[int, list[SampledFace]]:
        """Where opposite faces touch, for each axis whose two faces do not match."""
        return {axis: contact(self, axis) for axis in range(self.dim) if not matches(self, axis)}

    @property
    def matching_axes(self) -> list[int]:
        return [axis for axis in range(self.dim) if axis not in self.contacts]

    @cached_property
    def fractions(self) -> dict[str, float]:
        """The phases' volume fractions. Unmeshed holes come last, as the phase `void`."""
        volumes = np.bincount(self.element_phase, self.element_volumes)
        shares = volumes / np.prod(self.upper - self.lower)
        fractions = dict(zip(self.phases, shares.tolist(), strict=True))
        if (holes := 1 - float(shares.sum())) > _SMALLEST_HOLE:
            fractions[VOID] = fractions.get(VOID, 0.0) + holes
        return fractions

    @property
    def labels(self) -> tuple[str, ...]:
        """The meshed phases, then `void` if there are holes."""
        return tuple(self.fractions)

    @cached_property
    def fibres(self) -> Fibres:
        direction, grid = None, self.grid
        if self.dim == 3 and grid:
            direction = fibre_direction(normals_of_voxels(grid.phase, grid.sides))
        elif self.dim == 3:
            direction = fibre_direction(normals_of_mesh(self, self.element_phase))
        generated = str((self.generator or {}).get("morphology")).endswith("fibres")
        return Fibres(direction, self.axes is not None, phase="1" if generated else None)

    @property
    def default_degree(self) -> int:
        return 0 if self.composite_voxels else 1 if self.is_image else 2

    def chosen_degree(self, degree: int | None) -> int:
        return self.default_degree if degree is None else degree

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.element_type, self.phases)).encode())
        for array in self._arrays():
            digest.update(np.ascontiguousarray(array, "<f8").data)
        # A cell of short fibres has the same fingerprint with and without the fibres' axes.
        if self.axes is not None and not self.fibre_directions:
            digest.update(self.axes.astype("<f8").tobytes())
        if self.composite_voxels:
            digest.update(self.composite_voxels.shares.astype("<f4").tobytes())
        # Results that were computed without tying the non-matching faces must not be reused.
        digest.update(bytes(list(self.contacts)))
        return digest.hexdigest()[:16]

    def save(self, path: PathLike) -> None:
        """Write gmsh's format 2.2. Numeric labels become physical tags, and others become names.

        An image can also be saved as .npz, which holds its labels and has voxels of side one.
        """
        record = generator_record(self.generator, self.element_count, self.fractions)
        if Path(path).suffix.lower() == ".npz":
            cubes = self.grid and self.axes is None and np.ptp(self.grid.sides) == 0
            phase = self.grid.phase if self.grid and cubes else None
            write_npz(
                path, phase, self.phases, record, self.fibre_directions, self.composite_voxels
            )
            return
        if self.composite_voxels:
            raise InputError(f"{path}: only .npz holds composite voxels; end the name in that")
        tags, voxels = physical_tags(self.phases), self.is_image and self.dim == 3
        names = self.aliases | {label: label for label in self.phases if label != str(tags[label])}
        named = {name: tags[label] for name, label in names.items()}
        sections = fibre_section(self.fibre_directions)
        sections += GENERATOR_SECTION % record.encode() * bool(record) + VOXEL_MARK * voxels
        write_msh(path, self, self.element_phase, [*tags.values()], named, self.axes, sections)

    def phase_axes(self) -> dict[str, Array]:
        """The material axes of each phase. A tree can have only one set of axes for a phase."""
        if self.axes is None:
            return {}
        present, first = np.unique(self.element_phase, return_index=True)
        shared = self.axes[first[np.searchsorted(present, self.element_phase)]]
        if (differs := np.abs(self.axes - shared).max(axis=(1, 2)) > 1e-5).any():
            label = self.phases[self.element_phase[differs][0]]
            raise InputError(
                f"the material axes vary within phase '{label}"
                "', but a tree has one set of axes for each phase. Make a phase of each "
                "orientation or, if the laws are isotropic, give --ignore-axes"
            )
        return {self.phases[k]: axes for k, axes in zip(present, self.axes[first], strict=True)}

    def _arrays(self) -> Iterator[Array]:
        yield from (self.points, self.elements, self.element_phase)

    def _overlap(self, axis: int) -> float:
        """The fraction of the area over which both faces normal to `axis` are solid."""
        if axis in self.contacts:
            low = self.contacts[axis][0]
            area = low.weights[low.opposite >= 0].sum()
        else:
            flat = np.delete(self.points[faces(self, axis)[0].nodes], axis, axis=2)
            area = np.abs(signed_volumes(self.element.facet, flat)).sum()
        return float(area / np.delete(self.upper - self.lower, axis).prod())

    def _tied_elements(self) -> Array:
        pairs = [np.empty((0, 2), dtype=int)]
        for low, high in self.contacts.values():
            for side, other in ((low, high), (high, low)):
                facet, point = np.nonzero(side.opposite >= 0)
                across = other.face.owners[side.opposite[facet, point]]
                pairs.append(np.column_stack([side.face.owners[facet], across]))
        return np.vstack(pairs)
