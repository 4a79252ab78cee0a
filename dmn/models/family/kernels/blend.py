"""A family's tree as compiled code reads it, with another geometry in every lane.

The inputs follow the jumps among the unknowns, and no step moves them. So they stay with a point's
state, and the solvers need not know of them.
"""

import math
from typing import NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, copy, dot
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import called, inlined
from dmn.kernels.lanes import all_lanes, where, zero
from dmn.kernels.point import Dims
from dmn.kernels.system import Workspace
from dmn.models.family.kernels.terms import SPACE, TermBasis, expand
from dmn.models.tree.kernels.tree import Geometry, pass_up, spread_corrections, spread_jumps


class Blend(NamedTuple):
    """A family's tables. `children` are those of the whole tree; the rest is as in `Pattern`."""

    children: Array
    basis: TermBasis
    typical: Array
    """The inputs for a point that was given none."""
    filling: Array
    log_weights: Array
    normals: Array
    signs: Array
    joins: Array
    unit_jumps: Array
    """N for a normal along each axis (d, m, d)."""
    axes: Array
    """It has no rows unless the fibres' law needs their axes."""
    rotation_index: Array
    """Each leaf's Q among the stored ones. The first is the identity, for all but the fibres."""

    def spread(self, dims: Dims, work: Workspace) -> None:
        geometry = _geometry(dims, self, work)
        given = tail(work.unknowns, len(self.children) * len(dims.space))
        built_for, unchanged = tail(geometry.weight, 2 * len(self.children) + 1), True
        for i in range(len(self.typical)):
            value = where(given[0] == 0.0, self.typical[i], given[i])
            unchanged, built_for[i] = unchanged and all_lanes(value == built_for[i]), value
        if not unchanged:
            _build(dims, self, geometry, built_for, _rotations(dims, self, work))
        spread_jumps(dims, self.children, geometry, work)

    def rotating_vectors(self) -> int:
        return len(self.children)

    def spread_step(self, dims: Dims, work: Workspace) -> None:
        spread_corrections(dims, self.children, _geometry(dims, self, work), work)

    def condense(self, dims: Dims, work: Workspace, shift: Real, anew: bool, exact: bool) -> Real:
        return pass_up(dims, self.children, _geometry(dims, self, work), work, shift)

    def weight_of(self, dims: Dims, work: Workspace, weight: Array, point: int) -> Real:
        return _geometry(dims, self, work).weight[point]

    def rotation_of(self, dims: Dims, work: Workspace, rotation: Array, point: int) -> Block:
        return _rotations(dims, self, work)[self.rotation_index[point]]


def storage_size(blend: Blend) -> int:
    """Room for the jumps per strain, the geometry, the inputs that it is for, the terms, and Q."""
    laminates, m = len(blend.children), blend.unit_jumps.shape[1]
    extra = 1 + len(blend.typical) + len(blend.basis.factors)
    rotations = (1 + len(blend.axes) * len(blend.signs)) * m * m * bool(len(blend.axes))
    return int(laminates * (2 * blend.unit_jumps[0].size + 3) + extra + rotations)


@inlined
def _rotations(dims: Dims, blend: Blend, work: Workspace) -> Block:
    inputs = tail(_geometry(dims, blend, work).weight, 2 * len(blend.children) + 1)
    stored = tail(inputs, len(blend.typical) + len(blend.basis.factors))
    return rows(stored, work.strain, (dims.strain, dims.strain))


@inlined
def _geometry(dims: Dims, blend: Blend, work: Workspace) -> Geometry:
    count = len(blend.children)
    N = tail(rows(work.storage, work.strain, (dims.strain, dims.space)), count)
    fraction = rows(tail(N, count), work.strain, ())
    return Geometry(N, fraction, tail(fraction, count))


@called
def _build(dims: Dims, blend: Blend, tables: Geometry, inputs: Block, Q: Block) -> None:
    (N, fraction, weight), children, real, d = tables, blend.children, zero(dims.lanes), dims.space
    terms, frame = tail(inputs, len(blend.typical)), scratch(real, (SPACE, SPACE))
    expand(blend.basis, inputs, terms, frame)
    (leaves, count), copies = blend.log_weights.shape, len(blend.signs)
    filler_sum, other_sum = real, real
    for leaf in range(leaves):
        total = real
        for term in range(count):
            total += blend.log_weights[leaf, term] * terms[term]
        weight[leaf] = math.exp(total)
        filler_sum += where(blend.filling[leaf], weight[leaf], 0.0)
        other_sum += where(blend.filling[leaf], 0.0, weight[leaf])
    for leaf in range(leaves):
        scale = where(blend.filling[leaf], inputs[0] / filler_sum, (1.0 - inputs[0]) / other_sum)
        image_weight = scale * weight[leaf] / copies
        for image in range(copies):
            weight[image * leaves + leaf] = image_weight
    for k in range(len(children)):
        node = len(children) + 1 + k
        weight[node] = weight[children[k, 0]] + weight[children[k, 1]]
        fraction[k] = weight[children[k, 0]] / weight[node]

    normal, turned = scratch(real, (d,)), scratch(real, (d,))
    for k in range(leaves - 1):
        _direction(blend.normals, k, terms, normal)
        for image in range(copies):
            _in_cell_axes(blend, frame, image, normal, turned)
            _jump_operator(blend, turned, N[image * (leaves - 1) + k])
    for join in range(copies - 1):
        for i in range(len(d)):
            normal[i] = blend.joins[join, i]
        _in_cell_axes(blend, frame, 0, normal, turned)
        _jump_operator(blend, turned, N[copies * (leaves - 1) + join])
    if len(d) == 3 and len(blend.axes):
        for i in range(len(dims.strain)):
            for j in range(len(dims.strain)):
                Q[0, i, j] = 1.0 * (i == j)
        for fibre in range(len(blend.axes)):
            _direction(blend.axes, fibre, terms, normal)
            for image in range(copies):
                _in_cell_axes(blend, frame, image, normal, turned)
                _rotation_to(dims, blend, turned, Q[1 + image * len(blend.axes) + fibre])


@inlined
def _direction(table: Array, row: int, terms: Block, unit: Block) -> None:
    for i in range(len(unit)):
        unit[i] = 0.0
        for term in range(table.shape[1]):
            unit[i] += table[row, term, i] * terms[term]
    inverse = 1.0 / math.sqrt(dot(unit, unit))
    for i in range(len(unit)):
        unit[i] *= inverse


@inlined
def _in_cell_axes(blend: Blend, frame: Block, image: int, vector: Block, result: Block) -> None:
    for axis in range(len(vector)):
        result[axis] = 0.0
        for i in range(len(vector)):
            result[axis] += frame[axis, i] * (blend.signs[image, i] * vector[i])


@inlined
def _jump_operator(blend: Blend, normal: Block, N: Block) -> None:
    units = rows(blend.unit_jumps, 0.0, (N, normal))
    for i in range(len(N)):
        for j in range(len(normal)):
            total = units[0, i, j] * normal[0]
            for axis in range(1, len(normal)):
                total += units[axis, i, j] * normal[axis]
            N[i, j] = total


@inlined
def _rotation_to(dims: Dims, blend: Blend, axis: Block, Q: Block) -> None:
    """Q for axes whose first is ±`axis`. They are a reflection, which no fibre's law notices."""
    m, d = dims.strain, dims.space
    v, R, N = scratch(axis, (d,)), scratch(axis, (d, d)), scratch(axis, (m, d))
    copy(axis, v, len(d))
    v[0] += where(axis[0] < 0.0, -1.0, 1.0)
    for i in range(len(d)):
        for j in range(len(d)):
            R[i, j] = 1.0 * (i == j) - v[i] * v[j] / abs(v[0])
    units, dyad = rows(blend.unit_jumps, 0.0, (m, d)), scratch(axis, (m,))
    for row in range(len(m)):
        for column in range(len(m)):
            Q[row, column] = 0.0
    for j in range(len(d)):
        _jump_operator(blend, R[j], N)
        for i in range(len(d)):
            for row in range(len(m)):
                dyad[row] = dot(N[row], R[i])
            for column in range(len(m)):
                for row in range(len(m) if units[j, column, i] != 0.0 else 0):
                    Q[row, column] += units[j, column, i] * dyad[row]
