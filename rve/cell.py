"""A periodic cell: a checked mesh, and the phase of each element."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from dmn.errors import InputError
from dmn.files import PathLike, atomic_output
from dmn.laws.void import VOID
from dmn.notation import Array
from rve.elements import ELEMENTS, Element, cross, node_order, signed_areas
from rve.periodicity import fold

MAX_ELEMENTS = 5_000_000
_SMALLEST_HOLE = 1e-5


@dataclass(frozen=True, eq=False)
class Cell:
    """The cell is the elements' bounding box. Unused points go; elements turn anticlockwise."""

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
        if points.shape[1] == 3 and np.ptp(points[:, 2]) > 1e-6 * np.ptp(points[:, :2]):
            raise InputError("the mesh must lie in a plane of constant z")
        object.__setattr__(self, "points", points[:, :2])
        clockwise = signed_areas(self.element, self.points[elements]) < 0
        mirrored = node_order(self.element, self.element.reference_nodes[:, ::-1])
        elements[clockwise] = elements[clockwise][:, mirrored]
        object.__setattr__(self, "elements", elements)
        self._check_elements()
        self._check_connected()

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
        return signed_areas(self.element, self.points[self.elements])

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

    def _edges(self) -> Array:
        corners = self.elements[:, : self.element.corners]
        return np.stack([corners, np.roll(corners, -1, axis=1)], axis=-1)

    def _check_elements(self) -> None:
        edges = self._edges()
        sides = self.points[edges[..., 1]] - self.points[edges[..., 0]]
        turns = cross(sides, np.roll(sides, -1, axis=1)).min(axis=1)
        size = np.sum(sides**2, axis=(1, 2))
        bad = (turns < -1e-9 * size) | (self.element_volumes <= 1e-13 * size)
        # Neighbours run along their edge in opposite senses, unless one is folded over the other.
        _, edge, uses = np.unique(
            edges @ [len(self.points), 1], return_inverse=True, return_counts=True
        )
        bad |= (uses[edge.reshape(edges.shape[:2])] > 1).any(axis=1)
        if bad.any():
            x, y = self.points[self.elements[bad.argmax()]].mean(axis=0)
            raise InputError(
                f"{bad.sum()} elements are inverted, flat or overlapping, the first near "
                f"({x:.4g}, {y:.4g}); mesh the cell again"
            )

    def _check_connected(self) -> None:
        edges = np.sort(fold(self.points, self.lower, self.upper)[self._edges()], axis=-1)
        edge = np.unique(edges @ [len(self.points), 1], return_inverse=True)[1].ravel()
        owner = np.repeat(np.arange(len(edges)), edges.shape[1])
        incidence = coo_matrix((np.ones(len(edge)), (owner, edge))).tocsr()
        count, part = connected_components(incidence @ incidence.T, directed=False)
        if count > 1:
            island = part == np.bincount(part).argmin()
            x, y = self.points[self.elements[island.argmax()]].mean(axis=0)
            raise InputError(
                f"a loose island of {island.sum()} elements near ({x:.4g}, {y:.4g}) shares no edge "
                "with the rest; merge the duplicate nodes on its interface, or remove it"
            )


def check_size(elements: float) -> None:
    if elements > MAX_ELEMENTS:
        raise InputError(f"{elements:,.0f} elements are more than the limit of {MAX_ELEMENTS:,}")
