"""Composite voxels in the solver: each voxel is a laminate of the image's two phases.

A voxel's state has the variables of both layers, and then the first layer's strain and stress
minus the second's.
"""

import math
from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array, Physics
from dmn.kernels.algebra import column_dot, copy, dot, transform
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import WIDTH, any_lane, where, zero
from dmn.kernels.point import respond
from dmn.models.tree.kernels.laminate import laminate, relaxed_stress
from rve.dns.fft.element import packed
from rve.dns.fft.integrands import (
    Group,
    LawIntegrand,
    VoxelLayout,
    finish_group,
    look_up,
    store_tangent,
    strains_of,
)
from rve.dns.fft.medium import Medium
from rve.dns.intrinsics import load, store

_TOLERANCE = 1e-10
"""The layers are in balance once the squared step is this share of the squared strains."""
_FULL_STEPS, _MOST_STEPS = 6, 60
"""Later steps are halved, since Newton's method can cycle between loading and unloading."""
_VOXELS_AT_ONCE = 2**13
_LAYERS, _POINT = (0, 0), (0,)


class LaminateIntegrand(NamedTuple):
    laws: LawIntegrand
    """Its rotations are those of the first phase."""
    layers: Array
    """(groups, 1 + d, WIDTH): the first phase's share, and the normal."""
    unit_jumps: Array
    """N for a normal along each axis (d, m, d)."""

    def integrate(self, layout: VoxelLayout, number: int, group: Group) -> None:
        m, d, sums = layout.dims.strain, layout.dims.space, group.storage
        strain, stress = scratch(sums, (_POINT, m)), scratch(sums, (_POINT, m))
        tangent, N = scratch(sums, (_POINT, layout.entries)), scratch(sums, (m, d))
        strains_of(layout, group, strain)
        first = WIDTH * number * (1 + len(d))
        for i in range(len(m)):
            for j in range(len(d)):
                N[i, j] = 0.0
                for axis in range(len(d)):
                    normal = load(self.layers, first + WIDTH * (1 + axis))
                    N[i, j] += self.unit_jumps[axis, i, j] * normal
        C, storage = scratch(sums, (m, m)), tail(sums, 2 + len(layout.entries))
        share, present = load(self.layers, first), load(layout.kinds, number * WIDTH) > 0.0
        _balance(self.laws, layout, number, (share, N), (strain[0], stress[0], C), storage)
        store_tangent(layout, C, tangent[0])
        for i in range(len(m)):
            stress[0, i] = where(present, stress[0, i], 0.0)
        for k in range(len(layout.entries)):
            tangent[0, k] = where(present, tangent[0, k], 0.0)
        finish_group(self.laws, layout, number, group, present, (strain, stress, tangent))


def state_size(variables: int, physics: Physics) -> int:
    return 2 * variables + 2 * physics.size


@inlined
def _balance(
    laws: LawIntegrand,
    layout: VoxelLayout,
    number: int,
    geometry: tuple[Block, Block],
    mean: tuple[Block, Block, Block],
    storage: Block,
) -> None:
    """Newton's method on the strain jump. It fills in the mean stress, tangent and state."""
    (f, N), (strain, stress, C), dims = geometry, mean, layout.dims
    m, d, count = dims.strain, dims.space, laws.state.shape[2]
    size, start, cut = count // 2 - len(m), WIDTH * count * number, (f > 0.0) & (f < 1.0)
    Q, old = rows(storage, storage, (m, m))[0], tail(storage, len(m) ** 2)
    new, T = tail(old, count), zero(dims.lanes) + laws.temperature
    if len(laws.rotations):
        look_up(laws.rotations, layout.kinds, number, storage, len(m) ** 2)
    for k in range(count):
        old[k] = new[k] = load(laws.state, start + WIDTH * k)
    difference = tail(new, 2 * size)
    strains, stresses = scratch(C, (_LAYERS, m)), scratch(C, (_LAYERS, m))
    tangents, local = scratch(C, (_LAYERS, m, m)), scratch(C, (m,))
    a, M, traction, jump = (
        scratch(C, (m, d)),
        scratch(C, (d, d)),
        scratch(C, (d,)),
        scratch(C, (d,)),
    )
    unfinished = cut
    for iteration in range(_MOST_STEPS):
        for i in range(len(m)):
            strains[0, i] = where(f > 0.0, strain[i] + (1.0 - f) * difference[i], 0.0)
            strains[1, i] = where(f < 1.0, strain[i] - f * difference[i], 0.0)
        for k in range(2):
            rotated = k == 0 and len(laws.rotations) > 0
            for i in range(len(m)):
                local[i] = column_dot(Q, i, strains[k]) if rotated else strains[k, i]
            before, after = tail(old, k * size), tail(new, k * size)
            respond(
                dims, laws.materials, k, laws.dt, T, local, before, stresses[k], tangents[k], after
            )
            if rotated:
                transform(Q, tangents[k], tangents[k])
                copy(stresses[k], local, len(m))
                for i in range(len(m)):
                    stresses[k, i] = dot(Q[i], local)
        laminate(dims, tangents[0], tangents[1], f, N, 0.0 * f, (C, a, M))
        layered = stresses[0], stresses[1], stress
        relaxed_stress(dims, layered, (tangents[0], tangents[1]), f, (N, a, M), traction, jump)
        scale = dot(strains[0], strains[0]) + dot(strains[1], strains[1])
        unfinished = cut & (dot(jump, jump) > _TOLERANCE * scale)
        if not any_lane(unfinished):
            break
        length = 1.0 if iteration < _FULL_STEPS else 0.5
        for i in range(len(m)):
            difference[i] += where(unfinished, length * dot(N[i], jump), 0.0)
    for i in range(len(m)):
        difference[len(m) + i] = where(cut, stresses[0, i] - stresses[1, i], 0.0)
        stress[i] = where(unfinished, math.nan, stress[i])
    for k in range(count):
        store(laws.new_state, start + WIDTH * k, new[k])


def laminate_geometry(medium: Medium) -> tuple[Array, Array]:
    """The last two fields of `LaminateIntegrand`."""
    assert medium.cuts
    layers = medium.in_lanes(np.column_stack(medium.cuts), np.float32)
    # The lanes beyond a row's end need a normal too.
    layers[:, 1] += ~layers[:, 1:].any(axis=1)
    return layers, medium.physics.jump_operator(np.eye(medium.physics.dim))


def linear_laminates(medium: Medium, stiffness: Array, prestress: Array) -> tuple[Array, Array]:
    """Each voxel's packed stiffness, and its stress at zero strain, from those of the phases."""
    assert medium.cuts
    (shares, normals), physics = medium.cuts, medium.physics
    # Each matrix has the prestress as a last column.
    first, second = np.concatenate([stiffness, prestress[..., None]], axis=2)
    numbers = np.zeros(len(shares), int)
    firsts = first[None]
    if (Q := medium.rotations) is not None:
        numbers = medium.layout.kinds[..., : medium.layout.columns].ravel() - 1
        firsts = np.concatenate([Q @ first[:, :-1] @ Q.swapaxes(1, 2), Q @ first[:, -1:]], axis=2)
    results = np.empty((len(shares), len(medium.layout.triangle) + physics.size), np.float32)
    results[:] = _flat(second)
    results[shares == 1] = _flat(firsts)[numbers[shares == 1]]
    cut = np.flatnonzero((shares > 0) & (shares < 1))
    for part in np.array_split(cut, 1 + len(cut) // _VOXELS_AT_ONCE):
        f, N = shares[part, None, None].astype(float), physics.jump_operator(normals[part])
        difference, Nt = firsts[numbers[part]] - second, N.swapaxes(1, 2)
        traction = Nt @ difference
        jumps = np.linalg.solve((Nt @ second[:, :-1] + (1 - f) * traction[..., :-1]) @ N, traction)
        relaxation = (1 - f) * traction[..., :-1].swapaxes(1, 2) @ jumps
        results[part] = _flat(second + f * (difference - relaxation))
    return results[:, : -physics.size], results[:, -physics.size :]


def _flat(matrices: Array) -> Array:
    return np.concatenate([packed(matrices[..., :-1]), matrices[..., -1]], axis=-1)
