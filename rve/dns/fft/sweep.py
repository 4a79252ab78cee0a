"""One pass over the voxels, by rows: gather the unknowns, integrate, and add up the forces.

A vector is an array (layers, d, rows, columns), with a node of d unknowns at each voxel's first
corner, and then the m components of the mean.
"""

from typing import Any, NamedTuple

from dmn.base.physics import Array
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import compiled, inlined
from dmn.kernels.lanes import WIDTH, zero
from rve.dns.fft.integrands import Group, VoxelLayout, integrate, storage_size
from rve.dns.intrinsics import load, scratch_memory, store
from rve.machine import share

_LEAST_SLAB_VOXELS = 2**15
_MOST_SLAB_PAIRS = 64


class Sums(NamedTuple):
    """What a sweep adds up over the voxels."""

    work: float
    """The work of the forces on the vector."""
    storage: Array


def sweep(
    layout: VoxelLayout, integrand: Any, vector: Array, forces: Array, variables: int = 0
) -> Sums:
    """Fill `forces` with the voxels' summed forces and stress.

    Neighbouring slabs share nodes, so the even ones go first, and then the odd ones. The slabs
    depend on the image alone, so the result is the same on any number of threads.
    """
    (layers, count, width), m, d = layout.kinds.shape, len(layout.dims.strain), layout.dims.unknowns
    pairs = min(layout.kinds.size // (2 * _LEAST_SLAB_VOXELS), layers // 2, _MOST_SLAB_PAIRS)
    slabs = 1 << pairs.bit_length()
    nodes, results = (array[:-m].reshape(layers, len(d), count, -1) for array in (vector, forces))
    mean, size = vector[-m:].astype(float), 1 + m + storage_size(layout, variables)
    size += storage_size(layout, 0) * (len(layout.points) == 1)
    lines = scratch_memory((slabs, 3, len(layout.corners) // 2 * len(d), width + WIDTH))
    sums = scratch_memory((slabs, size, WIDTH))

    def run(k: int) -> None:
        ends = layers * k // slabs, layers * (k + 1) // slabs
        _sweep(layout, integrand, nodes, mean, results, *ends, k % 2 == 0, lines[k], sums[k])

    for first in (0, 1):
        share(run, range(first, slabs, 2))
    total = sums.sum(axis=(0, 2))
    forces[-m:] = total[1 : 1 + m]
    return Sums(float(total[0] + mean @ total[1 : 1 + m]), total[1 + m :])


@compiled
def _sweep(
    layout: VoxelLayout,
    integrand: Any,
    nodes: Array,
    mean: Array,
    forces: Array,
    first: int,
    last: int,
    first_pass: bool,
    lines: Array,
    sums: Array,
) -> None:
    """`lines` hold a row's unknowns, and the forces on its voxels' near and far ends."""
    real, m, d = zero(layout.dims.lanes), layout.dims.strain, layout.dims.unknowns
    corners, (layers, count, width) = layout.corners, layout.kinds.shape
    totals, pitch = rows(sums, real, ()), lines.shape[2]
    group = Group(
        scratch(real, (corners, d)),
        scratch(real, (m,)),
        scratch(real, ((0, 0, 0), m)),
        scratch(real, (corners, d)),
        scratch(real, (m,)),
        tail(totals, 1 + len(m)),
    )
    for i in range(len(m)):
        group.mean[i] = mean[i]
        for j in range(3):
            group.shape[j, i] = layout.shape[j, i]
    ends = len(corners) // 2 * len(d) * pitch
    lines[:], sums[:] = 0, 0
    if first_pass:
        forces[first] = 0
    for layer in range(first, last):
        if layer + 1 < last or (first_pass and last < layers):
            forces[layer + 1] = 0
        for row in range(count):
            _gather(layout, nodes, layer, row, lines)
            for x in range(0, width, WIDTH):
                for corner in range(len(corners)):
                    for i in range(len(d)):
                        place = (corner // 2 * len(d) + i) * pitch + x + corner % 2
                        group.nodes[corner, i] = load(lines, place)
                integrate(integrand, layout, ((layer * count + row) * width + x) // WIDTH, group)
                for corner in range(len(corners)):
                    for i in range(len(d)):
                        place = (corner // 2 * len(d) + i) * pitch + x + (1 + corner % 2) * ends
                        store(lines, place, group.forces[corner, i])
                for i in range(len(m)):
                    totals[1 + i] += group.stress[i]
            _scatter(layout, lines, layer, row, forces, totals)


@inlined
def _start(layout: VoxelLayout, layer: int, row: int, line: int) -> int:
    """Where one component of one of a row's edges starts in a vector."""
    d, (layers, count, _) = len(layout.dims.unknowns), layout.kinds.shape
    edge, component = line // d, line % d
    if edge >> (len(layout.dims.space) - 2):
        layer = layer + 1 if layer + 1 < layers else 0
    if edge & (len(layout.dims.space) - 2):
        row = row + 1 if row + 1 < count else 0
    return (layer * d * count + row) * layout.columns + component * (count * layout.columns)


@inlined
def _gather(layout: VoxelLayout, nodes: Array, layer: int, row: int, lines: Array) -> None:
    count, pitch = len(layout.corners) // 2 * len(layout.dims.unknowns), lines.shape[2]
    whole, flat = layout.columns // WIDTH * WIDTH, rows(lines, 0.0, ())
    for x in range(0, whole, WIDTH):
        for line in range(count):
            store(lines, line * pitch + x, load(nodes, _start(layout, layer, row, line) + x))
    for x in range(whole, layout.columns + 1):
        wrapped = x if x < layout.columns else 0
        for line in range(count):
            flat[line * pitch + x] = nodes.flat[_start(layout, layer, row, line) + wrapped]


@inlined
def _scatter(
    layout: VoxelLayout, lines: Array, layer: int, row: int, forces: Array, work: Block
) -> None:
    count, pitch = len(layout.corners) // 2 * len(layout.dims.unknowns), lines.shape[2]
    whole, flat = layout.columns // WIDTH * WIDTH, rows(lines, 0.0, ())
    near, far = count * pitch, 2 * count * pitch - 1
    for line in range(count):
        flat[far + line * pitch] = flat[far + line * pitch + layout.columns]
    for x in range(0, whole, WIDTH):
        total = zero(layout.dims.lanes)
        for line in range(count):
            source, target = line * pitch + x, _start(layout, layer, row, line) + x
            force = load(lines, near + source) + load(lines, far + source)
            total += force * load(lines, source)
            store(forces, target, load(forces, target) + force)
        work[0] += total
    for x in range(whole, layout.columns):
        for line in range(count):
            scalar_force = flat[near + line * pitch + x] + flat[far + line * pitch + x]
            rows(work, 0.0, ())[0] += scalar_force * flat[line * pitch + x]
            forces.flat[_start(layout, layer, row, line) + x] += scalar_force
