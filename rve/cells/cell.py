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
from rve.cells.directions.axes import checked_axes
from rve.cells.directions.fibre_axes import FibreDirections
from rve.cells.directions.fibres import fibre_direction, normals_of_mesh, normals_of_voxels
from rve.cells.faces import patch_test
from rve.cells.faces.periodicity import Sampled, contact, faces, fold, matches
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
    """The cell is the elements' bounding box, and must pass the patch test.

    Unused points go, those in one place are merged, and mirrored elements are turned.
    """

    element_phase: Array
    """Indices into `phases`."""
    phases: tuple[str, ...]
    aliases: dict[str, str] = field(default_factory=dict)
    """Other names for the phases."""
    is_image: bool = False
    axes: Array | None = None
    """(elements, d, d), whose columns are the material axes. By default they are the cell's."""
    plane_stress: bool = False
    """Whether its file asks for that. Only a case can choose it."""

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
        folded = fold(self.points, self.lower, self.upper, self.matching_axes)
        soundness.check_connected(self, folded, self._tied_elements())
        if self.contacts:
            names = ", ".join("xyz"[axis] for axis in self.contacts)
            warnings.warn(
                f"the opposite faces along {names} do not match, and are tied by the mortar "
                "method; that adds an error like the mesh's own, so check with a finer one",
                stacklevel=3,
            )

    @cached_property
    def generator(self) -> dict[str, Any] | None:
        """The arguments that `generate` made it from, if it did. Its files keep them."""
        return None

    @cached_property
    def fibre_directions(self) -> FibreDirections | None:
        """Those of generated short fibres. Its files keep them."""
        return None

    def with_fibre_axes(self, laws: Iterable[Law]) -> Cell:
        """With each short fibre's direction as its material axis 1, if a law needs that.

        Other laws get the cell itself, which is quicker to solve, and which trees can be fitted to.
        """
        if not (self.fibre_directions and self.axes is None and any(map(follows_fibres, laws))):
            return self
        turned = copy(self)
        vars(turned).pop("fibres", None)
        vars(turned).update(axes=self.fibre_directions.axes())
        return turned

    @cached_property
    def grid(self) -> Grid | None:
        """The array of an image, also of one that was saved as a mesh."""
        return grid_of(self, self.element_phase) if self.is_image else None

    @cached_property
    def contacts(self) -> dict[int, list[Sampled]]:
        """By axis, of the faces that do not match."""
        return {axis: contact(self, axis) for axis in range(self.dim) if not matches(self, axis)}

    @property
    def matching_axes(self) -> list[int]:
        return [axis for axis in range(self.dim) if axis not in self.contacts]

    @cached_property
    def fractions(self) -> dict[str, float]:
        """Shares of the whole cell. Unmeshed holes come last, as the phase `void`."""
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
        if self.dim == 3:
            direction = fibre_direction(
                normals_of_voxels(grid.phase, grid.sides)
                if grid
                else normals_of_mesh(self, self.element_phase)
            )
        generated = str((self.generator or {}).get("morphology")).endswith("fibres")
        return Fibres(direction, self.axes is not None, phase="1" if generated else None)

    @property
    def default_degree(self) -> int:
        return 1 if self.is_image else 2

    def chosen_degree(self, degree: int | None) -> int:
        return self.default_degree if degree is None else degree

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.element_type, self.phases)).encode())
        for array in self._arrays():
            digest.update(np.ascontiguousarray(array, "<f8").data)
        # Short fibres are the same cell with their axes as without them.
        if self.axes is not None and not self.fibre_directions:
            digest.update(self.axes.astype("<f8").tobytes())
        # Results from before such faces were tied are not those of this cell.
        digest.update(bytes(list(self.contacts)))
        return digest.hexdigest()[:16]

    def save(self, path: PathLike) -> None:
        """Write gmsh's format 2.2, with the labels as physical tags, or as names if not numbers.

        As .npz, an image is the array of its labels, and its voxels have sides of one.
        """
        record = generator_record(self.generator, self.element_count, self.fractions)
        if Path(path).suffix.lower() == ".npz":
            cubes = self.grid and self.axes is None and np.ptp(self.grid.sides) == 0
            phase = self.grid.phase if self.grid and cubes else None
            write_npz(path, phase, self.phases, record, self.fibre_directions)
            return
        tags, voxels = physical_tags(self.phases), self.is_image and self.dim == 3
        names = self.aliases | {own: own for own in self.phases if own != str(tags[own])}
        named = {name: tags[label] for name, label in names.items()}
        sections = fibre_section(self.fibre_directions)
        sections += GENERATOR_SECTION % record.encode() * bool(record) + VOXEL_MARK * voxels
        write_msh(path, self, self.element_phase, [*tags.values()], named, self.axes, sections)

    def phase_axes(self) -> dict[str, Array]:
        """Each phase's one set of material axes, which is all that a tree can have."""
        if self.axes is None:
            return {}
        present, first = np.unique(self.element_phase, return_index=True)
        shared = self.axes[first[np.searchsorted(present, self.element_phase)]]
        if (turned := np.abs(self.axes - shared).max(axis=(1, 2)) > 1e-5).any():
            raise InputError(
                f"the material axes vary within phase '{self.phases[self.element_phase[turned][0]]}"
                "', but a tree has one set of axes for each phase. Make a phase of each "
                "orientation or, if the laws are isotropic, give --ignore-axes"
            )
        return {
            self.phases[phase]: own for phase, own in zip(present, self.axes[first], strict=True)
        }

    def _arrays(self) -> Iterator[Array]:
        yield from (self.points, self.elements, self.element_phase)

    def _overlap(self, axis: int) -> float:
        """The share of the two faces where both are solid."""
        if axis in self.contacts:
            own = self.contacts[axis][0]
            area = own.weights[own.opposite >= 0].sum()
        else:
            flat = np.delete(self.points[faces(self, axis)[0].nodes], axis, axis=2)
            area = np.abs(signed_volumes(self.element.facet, flat)).sum()
        return float(area / np.delete(self.upper - self.lower, axis).prod())

    def _tied_elements(self) -> Array:
        pairs = [np.empty((0, 2), dtype=int)]
        for low, high in self.contacts.values():
            for own, other in ((low, high), (high, low)):
                facet, point = np.nonzero(own.opposite >= 0)
                across = other.face.owners[own.opposite[facet, point]]
                pairs.append(np.column_stack([own.face.owners[facet], across]))
        return np.vstack(pairs)
