"""The same geometry with every element halved along each of its sides."""

from itertools import product

import numpy as np

from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.meshes.elements import ELEMENTS, Element, node_order, shape_values
from rve.cells.meshes.mesh import Mesh, check_size
from rve.cells.voxels import voxel_axes, voxel_cell

_TRIANGLES = [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]
_TETRAHEDRA = [[0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]]
_TETRAHEDRA += [[4, 9, 5, 6], [4, 9, 6, 7], [4, 9, 7, 8], [4, 9, 8, 5]]
"""The children's corners, among a second-order element's nodes."""
_DIAGONALS = np.array([[0, 1, 2, 3], [1, 2, 0, 3], [2, 0, 1, 3]])
"""Each order of a tetrahedron's corners makes another inner diagonal the one that is cut."""


def refined(cell: Cell) -> Cell:
    """Split each element into four, or into eight in 3D."""
    if grid := cell.grid:
        phase, axes = grid.phase, voxel_axes(cell)
        for axis in range(cell.dim):
            phase, axes = phase.repeat(2, axis), None if axes is None else axes.repeat(2, axis)
        return voxel_cell(phase, cell.phases, grid.sides[::-1] / 2, cell.aliases, axes)
    count, element = 2**cell.dim, cell.element
    check_size(count * cell.element_count)
    places = shape_values(element.of_order(1), element.reference_nodes) @ _children(element)
    points, nodes = nodes_at(_with_short_diagonals(cell), places.reshape(-1, cell.dim))
    axes = None if cell.axes is None else cell.axes.repeat(count, axis=0)
    elements, phase = nodes.reshape(-1, places.shape[1]), cell.element_phase.repeat(count)
    fields = cell.phases, cell.aliases, cell.is_image, axes, cell.plane_stress
    return Cell(points, elements, cell.element_type, phase, *fields)


def second_order(mesh: Mesh) -> Mesh:
    """The mesh with nodes in the middles of its sides. The existing points keep their numbers."""
    element = mesh.element.of_order(2)
    points, nodes = nodes_at(mesh, element.reference_nodes)
    number = len(mesh.points) + np.arange(len(points))
    number[nodes[:, : element.corners]] = mesh.elements[:, : element.corners]
    kind = next(name for name, known in ELEMENTS.items() if known is element)
    return Mesh(np.vstack([mesh.points, points]), number[nodes], kind)


def nodes_at(mesh: Mesh, places: Array) -> tuple[Array, Array]:
    """Distinct points at reference `places` (multiples of 1/4), and each element's among them."""
    element = mesh.element
    weights = np.round(64 * shape_values(element.of_order(1), places)).astype(np.uint64)
    # Neighbours mix the same corners by the same weights, so this sum of hashes names a place.
    hashes = np.random.default_rng(0).integers(2**63, size=len(mesh.points), dtype=np.uint64)
    keys = hashes[mesh.elements[:, : element.corners]] @ weights.T
    _, first, nodes = np.unique(keys, return_index=True, return_inverse=True)
    owner, place = np.divmod(first, len(places))
    shapes = shape_values(element, places)[place]
    points = np.einsum("pk,pkx->px", shapes, mesh.points[mesh.elements[owner]])
    return points, nodes.reshape(keys.shape)


def _children(element: Element) -> Array:
    """The corners (children, corners, d) of an element's children, in the reference element."""
    if element.simplex:
        return element.of_order(2).reference_nodes[_TRIANGLES if element.dim == 2 else _TETRAHEDRA]
    offsets = np.array(list(product((0, 1), repeat=element.dim)))
    return (offsets[:, None] + element.of_order(1).reference_nodes) / 2


def _with_short_diagonals(mesh: Mesh) -> Mesh:
    """Renumber tetrahedra so that the shortest diagonal is cut, which keeps them well shaped."""
    if mesh.element.shape != "tetrahedron":
        return mesh
    corners = mesh.points[mesh.elements[:, _DIAGONALS]]
    lengths = np.linalg.norm(np.tensordot(corners, [1, 1, -1, -1], (2, 0)), axis=2)
    linear, places = mesh.element.of_order(1), mesh.element.reference_nodes
    permuted = shape_values(linear, places) @ linear.reference_nodes[_DIAGONALS]
    orders = node_order(mesh.element, permuted)
    # Of lengths that differ by round-off, the first is taken.
    shortest = (lengths <= (1 + 1e-9) * lengths.min(axis=1, keepdims=True)).argmax(axis=1)
    elements = np.take_along_axis(mesh.elements, orders[shortest], axis=1)
    return Mesh(mesh.points, elements, mesh.element_type)
