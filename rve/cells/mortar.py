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
from rve.cells.faces.periodicity import Sampled, fold
from rve.cells.meshes.elements import Element, shape_values

_LEAST_COVER, _LEAST_SHARE, _NEGLIGIBLE = 0.5, 0.02, 1e-14


class _Side(NamedTuple):
    """A face, at the points where both faces are solid."""

    nodes: Array
    """(facets, k) the field's, periodic images counted as one."""
    positions: Array
    facet: Array
    """(points,)"""
    shapes: Array
    """(points, k)"""

    def values(self, count: int) -> sparse.csr_matrix:
        """(points, nodes) of the shape functions."""
        starts = self.shapes.shape[1] * np.arange(len(self.facet) + 1)
        entries = self.shapes.ravel(), self.nodes[self.facet].ravel(), starts
        return sparse.csr_matrix(entries, (len(self.facet), count))


def periodic_basis(cell: Cell, places: Array, degree: int) -> tuple[sparse.csr_matrix, Array]:
    """A field's values at its nodes `places` from those at the free ones, and which these are."""
    number = fold(places, cell.lower, cell.upper, cell.matching_axes)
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
    cell: Cell, sampled: list[Sampled], degree: int, tree: KDTree, number: Array
) -> tuple[list[_Side], Array]:
    """The points of both faces' rules, weighted to favour the one that is finer there."""
    geometry, field = cell.element.facet, cell.element.facet.of_order(degree)
    areas = [own.weights.sum(axis=1) for own in sampled]
    facets: list[list[Array]] = [[], []]
    places: list[list[Array]] = [[], []]
    weights = []
    for here, own in enumerate(sampled):
        facet, point = np.nonzero(own.opposite >= 0)
        facets[here].append(facet)
        facets[1 - here].append(across := own.opposite[facet, point])
        places[here].append(own.places[point])
        places[1 - here].append(own.opposite_places[facet, point])
        coarser = areas[here][facet] / areas[1 - here][across]
        weights.append(own.weights[facet, point] / (1 + coarser**2))
    sides = []
    for own, on, at in zip(sampled, facets, places, strict=True):
        positions = shape_values(geometry, field.reference_nodes) @ cell.points[own.face.nodes]
        shapes = shape_values(field, np.vstack(at))
        sides.append(_Side(number[tree.query(positions)[1]], positions, np.concatenate(on), shapes))
    return sides, _exact(np.concatenate(weights), sides, sampled, field, number.max() + 1)


def _exact(
    weights: Array, sides: list[_Side], sampled: list[Sampled], field: Element, count: int
) -> Array:
    """The nearest weights that integrate both faces' shape functions exactly, away from holes."""
    blocks, integrals = [], []
    for side, own in zip(sides, sampled, strict=True):
        chosen = np.setdiff1d(side.nodes, side.nodes[(own.opposite < 0).any(axis=1)])
        exact = own.weights @ shape_values(field, own.places)
        blocks.append(side.values(count)[:, chosen])
        integrals.append(np.bincount(side.nodes.ravel(), exact.ravel(), count)[chosen])
    shapes, wanted = sparse.hstack(blocks, "csr"), np.concatenate(integrals)
    for _ in range(8 if len(wanted) else 0):
        gram = shapes.T @ sparse.diags(weights) @ shapes
        # It is singular, as both faces hold the constants.
        factors = splu((gram + 1e-11 * sparse.diags(gram.diagonal())).tocsc())
        change = shapes @ factors.solve(wanted - shapes.T @ weights)
        weights = weights * np.maximum(1 + change, 0.1)
        if change.min() > -0.9:
            break
    return weights


def _conditions(
    sides: list[_Side], weights: Array, sampled: list[Sampled], free: Array
) -> tuple[sparse.csr_matrix, Array]:
    """A row for each node of the finer face that is still `free`, and those nodes."""
    finer = int(len(sides[1].nodes) >= len(sides[0].nodes))
    own, (count, k) = sides[finer], sides[finer].nodes.shape
    areas = sampled[finer].weights.sum(axis=1)
    tied = np.bincount(own.facet, weights, count) > _LEAST_COVER * areas
    # A term is one node of one facet.
    terms = own._replace(nodes=np.arange(count * k).reshape(count, k)).values(count * k)
    tested = (terms.T @ sparse.diags(weights)).tocsr()[tied.repeat(k)]
    mass = (tested @ terms[:, tied.repeat(k)]).tobsr((k, k))
    inverse = sparse.bsr_matrix((np.linalg.inv(mass.data), mass.indices, mass.indptr), mass.shape)
    nodes, share = own.nodes[tied].ravel(), np.asarray(tested.sum(axis=1)).ravel()
    jumps = sparse.identity(len(free), format="csr")[nodes]
    jumps = jumps - inverse.tocsr() @ (tested @ sides[1 - finer].values(len(free)))

    # A node cannot carry its share of ∫ jump dA if another face binds it already, or if that share
    # is nothing, as at a quadratic triangle's corner. The nearest one that can takes it over.
    area = areas[tied].repeat(k)
    carries = np.bincount(nodes, share - _LEAST_SHARE * area)[nodes] > 0
    if not (carries := carries & free[nodes]).any():
        raise InputError("the opposite faces overlap too little to be tied; mesh them more finely")
    positions = own.positions[tied].reshape(len(nodes), -1)
    carrier = nodes[carries][KDTree(positions[carries]).query(positions)[1]]
    light = np.flatnonzero(free[nodes] & ~carries)
    bound, row = np.unique(np.append(carrier, nodes[light]), return_inverse=True)
    entries = np.append(share, area[light]), (row, np.append(np.arange(len(nodes)), light))
    return sparse.csr_matrix(entries, (len(bound), len(nodes))) @ jumps, bound


def _eliminated(conditions: sparse.csr_matrix, bound: Array, free: Array) -> sparse.csr_matrix:
    """All nodes' values from the free ones'. Only near the box's edges do conditions interlock."""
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
        rest = sparse.hstack([_pruned(factors.solve(loads[:, own].toarray())) for own in parts])
        solved += _placed(np.flatnonzero(waiting), len(bound)) @ rest @ _placed(used, free.sum()).T
    kept = _placed(np.flatnonzero(free), len(free))
    return _pruned(kept + _placed(bound, len(free)) @ solved)


def _placed(rows: Array, size: int) -> sparse.csr_matrix:
    """Puts a vector's entries at `rows` of a longer one."""
    return sparse.identity(size, format="csr")[rows].T.tocsr()


def _pruned(matrix: sparse.spmatrix | Array) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix(matrix)
    matrix.data[np.abs(matrix.data) < _NEGLIGIBLE] = 0
    matrix.eliminate_zeros()
    return matrix
