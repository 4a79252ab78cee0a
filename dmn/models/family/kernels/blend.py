"""A family's tree as compiled code reads it, with another geometry in every lane.

The inputs follow the jumps among the unknowns, and no step moves them. So they stay with a point's
state, and the solvers need not know of them.
"""

import math
from typing import NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, dot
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

    def spread(self, dims: Dims, work: Workspace) -> None:
        geometry = _geometry(dims, self, work)
        given = tail(work.unknowns, len(self.children) * len(dims.space))
        built_for, unchanged = tail(geometry.weight, 2 * len(self.children) + 1), True
        for i in range(len(self.typical)):
            value = where(given[0] == 0.0, self.typical[i], given[i])
            unchanged, built_for[i] = unchanged and all_lanes(value == built_for[i]), value
        if not unchanged:
            _build(dims, self, geometry, built_for)
        spread_jumps(dims, self.children, geometry, work)

    def rotating_vectors(self) -> int:
        return len(self.children)

    def spread_step(self, dims: Dims, work: Workspace) -> None:
        spread_corrections(dims, self.children, _geometry(dims, self, work), work)

    def condense(self, dims: Dims, work: Workspace, shift: Real, anew: bool, exact: bool) -> Real:
        return pass_up(dims, self.children, _geometry(dims, self, work), work, shift)

    def weight_of(self, dims: Dims, work: Workspace, weight: Array, point: int) -> Real:
        return _geometry(dims, self, work).weight[point]


def storage_size(blend: Blend) -> int:
    """Room for the jumps per strain, the geometry, the inputs that it is for, and the terms."""
    laminates = len(blend.children)
    extra = 1 + len(blend.typical) + len(blend.basis.factors)
    return int(laminates * (2 * blend.unit_jumps[0].size + 3) + extra)


@inlined
def _geometry(dims: Dims, blend: Blend, work: Workspace) -> Geometry:
    count = len(blend.children)
    N = tail(rows(work.storage, work.strain, (dims.strain, dims.space)), count)
    fraction = rows(tail(N, count), work.strain, ())
    return Geometry(N, fraction, tail(fraction, count))


@called
def _build(dims: Dims, blend: Blend, tables: Geometry, inputs: Block) -> None:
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

    normal, mirrored = scratch(real, (d,)), scratch(real, (d,))
    for k in range(leaves - 1):
        for i in range(len(d)):
            normal[i] = 0.0
            for term in range(count):
                normal[i] += blend.normals[k, term, i] * terms[term]
        inverse = 1.0 / math.sqrt(dot(normal, normal))
        for image in range(copies):
            for i in range(len(d)):
                mirrored[i] = blend.signs[image, i] * inverse * normal[i]
            _jump_operator(blend, frame, mirrored, N[image * (leaves - 1) + k])
    for join in range(copies - 1):
        for i in range(len(d)):
            normal[i] = blend.joins[join, i]
        _jump_operator(blend, frame, normal, N[copies * (leaves - 1) + join])


@inlined
def _jump_operator(blend: Blend, frame: Block, normal: Block, N: Block) -> None:
    rotated = scratch(normal, (normal,))
    for axis in range(len(normal)):
        rotated[axis] = dot(normal, frame[axis])
    units = rows(blend.unit_jumps, 0.0, (N, normal))
    for i in range(len(N)):
        for j in range(len(normal)):
            total = units[0, i, j] * rotated[0]
            for axis in range(1, len(normal)):
                total += units[axis, i, j] * rotated[axis]
            N[i, j] = total
