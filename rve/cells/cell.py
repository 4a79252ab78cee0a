"""A periodic cell: a checked mesh, and the phase of each element."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from dmn.base.errors import InputError
from dmn.base.files import PathLike, atomic_output
from dmn.base.notation import Array
from dmn.laws.void import VOID
from rve.cells.elements import ELEMENTS, Element, jacobians, node_order, signed_volumes
from rve.cells.periodicity import fold
from rve.cells.topology import facet_numbers, facet_senses, regions

MAX_ELEMENTS = 5_000_000
_SMALLEST_HOLE = 1e-5
VOXEL_MARK = b"$Voxels\n$EndVoxels\n"
"""A section that gmsh skips. With it, a mesh is read back as an image."""


@dataclass(frozen=True, eq=False)
class Cell:
    """The cell is the elements' bounding box. Unused points go; mirrored elements are turned."""

    points: Array
    elements: Array
    element_type: str
    element_phase: Array
    """Indices into `phases`."""
    phases: tuple[str, ...]
    aliases: dict[str, str] = field(default_factory=dict)
    """Other names for the phases."""
    is_image: bool = False

    def __post_init__(self) -> None:
        check_size(len(self.elements))
        if self.elements.min() < 0 or self.elements.max() >= len(self.points):
            raise InputError("an element names a node that does not exist")
        used, elements = np.unique(self.elements, return_inverse=True)
        elements, points = elements.reshape(self.elements.shape), self.points[used].astype(float)
        if not np.isfinite(points).all():
            raise InputError("a node's coordinates are NaN or infinite")
        dim = self.element.dim
        if points.shape[1] < dim:
            raise InputError(f"the nodes of {self.element_type} elements need {dim} coordinates")
        if points.shape[1] > dim and np.ptp(points[:, 2]) > 1e-6 * np.ptp(points[:, :2]):
            raise InputError("the mesh must lie in a plane of constant z")
        object.__setattr__(self, "points", points[:, :dim])
        inverted = signed_volumes(self.element, self.points[elements]) < 0
        mirrored = node_order(self.element, self.element.reference_nodes[:, ::-1])
        elements[inverted] = elements[inverted][:, mirrored]
        object.__setattr__(self, "elements", elements)
        self._check_elements()
        self._check_connected()
        self._check_middle_nodes()

    @property
    def element(self) -> Element:
        return ELEMENTS[self.element_type]

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @cached_property
    def lower(self) -> Array:
        return self.points.min(axis=0)

    @cached_property
    def upper(self) -> Array:
        return self.points.max(axis=0)

    @cached_property
    def element_volumes(self) -> Array:
        return signed_volumes(self.element, self.points[self.elements])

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

    @property
    def default_degree(self) -> int:
        return 1 if self.is_image else 2

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.element_type, self.phases)).encode())
        for array in (self.points, self.elements, self.element_phase):
            digest.update(array.astype("<f8").tobytes())
        return digest.hexdigest()[:16]

    def save(self, path: PathLike) -> None:
        """Write gmsh's format 2.2, with the labels as physical tags, or as names if not numbers."""
        import meshio

        if Path(path).suffix.lower() != ".msh":
            raise InputError(f"{path}: cells are written in gmsh's format; end the name in .msh")
        numbered = all(label.isdecimal() for label in self.phases)
        tags = np.array([int(label) if numbered else i + 1 for i, label in enumerate(self.phases)])
        names = self.aliases if numbered else {label: label for label in self.phases}
        mesh = meshio.Mesh(
            np.pad(self.points, ((0, 0), (0, 3 - self.dim))),
            [(self.element_type, self.elements)],
            cell_data={
                "gmsh:physical": [tags[self.element_phase]],
                "gmsh:geometrical": [self.element_phase + 1],
            },
            field_data={
                name: np.array([tags[self.phases.index(label)], self.dim])
                for name, label in names.items()
            },
        )
        with atomic_output(path) as temporary:
            meshio.write(temporary, mesh, file_format="gmsh22", binary=False)
            if self.is_image and self.dim == 3:
                temporary.write_bytes(temporary.read_bytes() + VOXEL_MARK)

    def facets(self) -> Array:
        """The corner nodes of each element's edges or faces (elements, facets, corners)."""
        return self.elements[:, self.element.facets]

    def _check_elements(self) -> None:
        linear = ELEMENTS[self.element.linear]
        corners = self.points[self.elements[:, : linear.corners]]
        size = np.sum(np.ptp(corners, axis=1) ** 2, axis=1) ** (self.dim / 2)
        bad = self.element_volumes <= 1e-13 * size
        for corner in linear.reference_nodes[: 1 if linear.simplex else None]:
            bad |= jacobians(linear, corners, corner) < -1e-9 * size
        # Neighbours run round their facet in opposite senses, unless one is folded over the other.
        facets = self.facets()
        directed = 2 * facet_numbers(facets) + facet_senses(facets)
        bad |= (np.bincount(directed.ravel())[directed] > 1).any(axis=1)
        if bad.any():
            raise InputError(
                f"{bad.sum()} elements are inverted, flat or overlapping, the first near "
                f"{self._place(bad)}; mesh the cell again"
            )

    def _check_connected(self) -> None:
        part = regions(facet_numbers(fold(self.points, self.lower, self.upper)[self.facets()]))
        if part.any():
            island = part == np.bincount(part).argmin()
            raise InputError(
                f"a loose island of {island.sum()} elements near {self._place(island)} shares no "
                f"{'edge' if self.dim == 2 else 'face'} with the rest; merge the duplicate nodes "
                "on its interface, or remove it"
            )

    def _check_middle_nodes(self) -> None:
        """dolfinx would crash on neighbours that share an edge or a face, but not its middle."""
        corners, middles = np.split(self.element.reference_nodes, [self.element.corners])
        around = (np.abs(middles[:, None] - corners) < 1).all(axis=2)
        if self.element.simplex:
            around = (
                (2 * middles[:, None, None] == corners[:, None] + corners).all(axis=3).any(axis=2)
            )
        for size in set(around.sum(axis=1).tolist()) - {len(corners)}:
            chosen = np.flatnonzero(around.sum(axis=1) == size)
            ends = np.nonzero(around[chosen])[1].reshape(-1, size)
            numbers, nodes = (
                facet_numbers(self.elements[:, ends]),
                self.elements[:, len(corners) + chosen],
            )
            agreed = np.empty(numbers.max() + 1, dtype=int)
            agreed[numbers] = nodes
            if (bad := (agreed[numbers] != nodes).any(axis=1)).any():
                raise InputError(
                    f"elements near {self._place(bad)} share corners, but not the node between "
                    "them; merge the duplicate nodes"
                )

    def _place(self, chosen: Array) -> str:
        centre = self.points[self.elements[chosen.argmax()]].mean(axis=0)
        return f"({', '.join(f'{x:.4g}' for x in centre)})"


def check_size(elements: float) -> None:
    if elements > MAX_ELEMENTS:
        raise InputError(f"{elements:,.0f} elements are more than the limit of {MAX_ELEMENTS:,}")
