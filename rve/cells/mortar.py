"""Periodic fields on a cell whose opposite faces do not match, by the mortar method.

On each facet of the finer face, the jump from the other face is projected on the facet's shape
functions, and each node's mean of those projections is held at zero. The nodes' conditions add up
to ∫ jump dA = 0, so a uniform stress does no work on the jump, and equal phases stay exact.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.faces.periodicity import SampledFace, periodic_numbers
from rve.cells.meshes.elements import Element, shape_values


class _Tuning(NamedTuple):
    least_cover: float = 0.5
    """A facet is tied only if more than this share of its area faces solid."""
    least_share: float = 0.02
    """A node carries a part of ∫ jump dA only if its ∫ N dA exceeds this share of its facets."""
    negligible: float = 1e-14
    """Smaller matrix entries are round-off, and are dropped to keep the basis sparse."""


_TUNING = _Tuning()


class _Side(NamedTuple):
    """A face, at the points where both faces are solid."""

    nodes: Array
    """The field's nodes (facets, k), with periodic images counted as one."""
    positions: Array
    facet: Array
    """The facet of each point (points,)."""
    shapes: Array
    """The shape functions at each point (points, k)."""

    def values(self, count: int) -> sparse.csr_matrix:
        """The shape functions' values, as a matrix (points, nodes)."""
        starts = self.shapes.shape[1] * np.arange(len(self.facet) + 1)
        entries = self.shapes.ravel(), self.nodes[self.facet].ravel(), starts
        return sparse.csr_matrix(entries, (len(self.facet), count))


def periodic_basis(cell: Cell, places: Array, degree: int) -> tuple[sparse.csr_matrix, Array]:
    """The matrix from a field's free nodes to all its nodes `places`, and the free nodes."""
    number = periodic_numbers(cell, places, cell.matching_axes)
    first = np.unique(number, return_index=True)[1]
    basis, free = sparse.identity(len(first), format="csr"), np.ones(len(first), dtype=bool)
    if cell.contacts:
        tree, conditions, bound = KDTree(places), [], []
        for sampled in cell.contacts.values():
            sides, weights = _common_points(cell, sampled, degree, tree, number)
            rows, nodes = _conditions(sides, weights, sampled, free)
            conditions.append(rows)
            bound.append(nodes)
            free[nodes] = False
        basis = _eliminated(sparse.vstack(conditions, "csr"), np.concatenate(bound), free)
    return basis[number], first[free]


def _common_points(
    cell: Cell, sampled: list[SampledFace], degree: int, tree: KDTree, number: Array
) -> tuple[list[_Side], Array]:
    """The quadrature points of both faces, weighted to favour the face that is locally finer."""
    geometry, field = cell.element.facet, cell.element.facet.of_order(degree)
    areas = [face.weights.sum(axis=1) for face in sampled]
    facets: list[list[Array]] = [[], []]
    places: list[list[Array]] = [[], []]
    weights = []
    for here, side in enumerate(sampled):
        facet, point = np.nonzero(side.opposite >= 0)
        facets[here].append(facet)
        facets[1 - here].append(across := side.opposite[facet, point])
        places[here].append(side.places[point])
        places[1 - here].append(side.opposite_places[facet, point])
        area_ratio = areas[here][facet] / areas[1 - here][across]
        weights.append(side.weights[facet, point] / (1 + area_ratio**2))
    sides = []
    for side, on_facets, at_places in zip(sampled, facets, places, strict=True):
        positions = shape_values(geometry, field.reference_nodes) @ cell.points[side.face.nodes]
        nodes, shapes = number[tree.query(positions)[1]], shape_values(field, np.vstack(at_places))
        sides.append(_Side(nodes, positions, np.concatenate(on_facets), shapes))
    return sides, _exact_weights(np.concatenate(weights), sides, sampled, field, number.max() + 1)


def _exact_weights(
    weights: Array, sides: list[_Side], sampled: list[SampledFace], field: Element, count: int
) -> Array:
    """The nearest weights that integrate both faces' shape functions exactly, away from holes."""
    blocks, integrals = [], []
    for side, face in zip(sides, sampled, strict=True):
        chosen = np.setdiff1d(side.nodes, side.nodes[(face.opposite < 0).any(axis=1)])
        exact = face.weights @ shape_values(field, face.places)
        blocks.append(side.values(count)[:, chosen])
        integrals.append(np.bincount(side.nodes.ravel(), exact.ravel(), count)[chosen])
    shapes, wanted = sparse.hstack(blocks, "csr"), np.concatenate(integrals)
    for _ in range(8 if len(wanted) else 0):
        gram = shapes.T @ sparse.diags(weights) @ shapes
        # The Gram matrix is singular, as both faces' shape functions span the constants.
        factors = splu((gram + 1e-11 * sparse.diags(gram.diagonal())).tocsc())
        change = shapes @ factors.solve(wanted - shapes.T @ weights)
        weights = weights * np.maximum(1 + change, 0.1)
        if change.min() > -0.9:
            break
    return weights


def _conditions(
    sides: list[_Side], weights: Array, sampled: list[SampledFace], free: Array
) -> tuple[sparse.csr_matrix, Array]:
    """A constraint for each node of the finer face that is still `free`, and those nodes."""
    finer = int(len(sides[1].nodes) >= len(sides[0].nodes))
    side, (count, k) = sides[finer], sides[finer].nodes.shape
    areas = sampled[finer].weights.sum(axis=1)
    tied = np.bincount(side.facet, weights, count) > _TUNING.least_cover * areas
    # A term is one node of one facet.
    terms = side._replace(nodes=np.arange(count * k).reshape(count, k)).values(count * k)
    tested = (terms.T @ sparse.diags(weights)).tocsr()[tied.repeat(k)]
    mass = (tested @ terms[:, tied.repeat(k)]).tobsr((k, k))
    inverse = sparse.bsr_matrix((np.linalg.inv(mass.data), mass.indices, mass.indptr), mass.shape)
    nodes, share = side.nodes[tied].ravel(), np.asarray(tested.sum(axis=1)).ravel()
    jumps = sparse.identity(len(free), format="csr")[nodes]
    jumps = jumps - inverse.tocsr() @ (tested @ sides[1 - finer].values(len(free)))

    # A node cannot carry its share of ∫ jump dA if another face constrains it already, or if that
    # share is zero, as at a quadratic triangle's corner. The nearest node that can takes it over.
    area = areas[tied].repeat(k)
    carries = np.bincount(nodes, share - _TUNING.least_share * area)[nodes] > 0
    if not (carries := carries & free[nodes]).any():
        raise InputError("the opposite faces overlap too little to be tied; mesh them more finely")
    positions = side.positions[tied].reshape(len(nodes), -1)
    carrier = nodes[carries][KDTree(positions[carries]).query(positions)[1]]
    weightless = np.flatnonzero(free[nodes] & ~carries)
    bound, row = np.unique(np.append(carrier, nodes[weightless]), return_inverse=True)
    columns = np.append(np.arange(len(nodes)), weightless)
    entries = np.append(share, area[weightless]), (row, columns)
    return sparse.csr_matrix(entries, (len(bound), len(nodes))) @ jumps, bound


def _eliminated(conditions: sparse.csr_matrix, bound: Array, free: Array) -> sparse.csr_matrix:
    """The matrix from the free nodes to all nodes. Constraints couple only near the box's edges."""
    conditions = _pruned(sparse.diags(1 / conditions[:, bound].diagonal()) @ conditions)
    links, given = _pruned(sparse.identity(len(bound)) - conditions[:, bound]), -conditions[:, free]
    solved, waiting = sparse.csr_matrix(given.shape), np.ones(len(bound), dtype=bool)
    while (ready := waiting & (abs(links) @ waiting == 0)).any():
        solved += sparse.diags(ready * 1.0) @ (given + links @ solved)
        waiting &= ~ready
    if waiting.any():
        loads = (given + links @ solved)[waiting].tocsc()
        factors = splu(conditions[waiting][:, bound[waiting]].tocsc())
        used = np.flatnonzero(np.diff(loads.indptr))
        parts = np.array_split(used, len(used) // 500 + 1)
        rest = sparse.hstack([_pruned(factors.solve(loads[:, part].toarray())) for part in parts])
        solved += _embed(np.flatnonzero(waiting), len(bound)) @ rest @ _embed(used, free.sum()).T
    kept = _embed(np.flatnonzero(free), len(free))
    return _pruned(kept + _embed(bound, len(free)) @ solved)


def _embed(rows: Array, size: int) -> sparse.csr_matrix:
    """The matrix that puts a vector's entries at `rows` of a longer vector."""
    return sparse.identity(size, format="csr")[rows].T.tocsr()


def _pruned(matrix: sparse.spmatrix | Array) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix(matrix)
    matrix.data[np.abs(matrix.data) < _TUNING.negligible] = 0
    matrix.eliminate_zeros()
    return matrix
