"""What a sweep does with `WIDTH` voxels of a row: from their unknowns to their forces.

Such a group is numbered in the order of `VoxelLayout.kinds`, and its fields are stored as lanes.
"""

from typing import Any, NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import column_dot, copy, dot, transform
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined, method
from dmn.kernels.lanes import WIDTH, all_lanes, where, zero
from dmn.kernels.point import Dims, Materials, respond
from rve.dns.fft.element import elastic_forces, packed, point_forces, point_strains, tangent_forces
from rve.dns.intrinsics import load, singles, store, unrolled

_point_strains, _point_forces = unrolled(point_strains), unrolled(point_forces)
_elastic_forces, _pack = unrolled(elastic_forces), unrolled(lambda _, matrix: (packed(matrix),))
_tangent_forces = unrolled(tangent_forces)


class VoxelLayout(NamedTuple):
    """The image as kernels see it. A 2D one has its rows for layers, with one row in each."""

    dims: Dims
    corners: tuple[int, ...]
    points: tuple[int, ...]
    """The points at which a voxel's law runs: as many as corners, or one."""
    triangle: tuple[int, ...]
    """This tuple is as long as a packed m × m matrix."""
    entries: tuple[int, ...]
    """This one is as long as a stored tangent: that triangle or, if it is unsymmetric, all."""
    kinds: Array
    """(layers, rows, groups × WIDTH). A kind is a phase in one orientation, or 0 beyond a row."""
    columns: int
    shape: Array
    """The strain factors and the correction for locking, as `point_strains` takes them."""


class Group(NamedTuple):
    """A sweep's variables for the voxels at hand."""

    nodes: Block
    mean: Block
    shape: Block
    forces: Block
    stress: Block
    """The mean stress in each voxel."""
    storage: Block
    """The integrand's variables, which start as zeros and last through the sweep."""


@method
def integrate(integrand: Any, layout: VoxelLayout, number: int, group: Group) -> None:
    """Fill in the group's forces and stress."""


class ElasticIntegrand(NamedTuple):
    tables: Array
    """`elastic_tables` of each kind."""

    def integrate(self, layout: VoxelLayout, number: int, group: Group) -> None:
        kinds, cached = load(layout.kinds, number * WIDTH), tail(group.storage, 1)
        if not all_lanes(kinds == group.storage[0]):
            group.storage[0] = kinds
            look_up(self.tables, layout.kinds, number, cached, 2 * len(layout.triangle))
        tables = rows(cached, cached, ((0, 0), layout.triangle))[0]
        given = group.nodes, group.mean, group.shape, tables
        _elastic_forces(layout.dims, given, (group.forces, group.stress))


class TangentIntegrand(NamedTuple):
    tangent: Array
    """The packed tangent at each point, in single precision: (groups, points, entries, WIDTH)."""

    def integrate(self, layout: VoxelLayout, number: int, group: Group) -> None:
        shape = layout.points, layout.entries
        tangent = singles(self.tangent, WIDTH * number * len(shape[0]) * len(shape[1]), shape)
        given = group.nodes, group.mean, group.shape, tangent
        _tangent_forces(layout.dims, given, (group.forces, group.stress))


class LawIntegrand(NamedTuple):
    """Runs the laws. `storage` starts with the sums of |σ|², of |ε − rest|² and of the tangent."""

    materials: Materials
    dt: float
    temperature: float
    rest: Array
    phases: Array
    """(kinds, 1): the phase of each kind, or −1 beyond a row's end."""
    rotations: Array
    """The rotation Q of each kind; no rows if the cell has no material axes."""
    state: Array
    """(groups, points, variables, WIDTH)"""
    new_state: Array
    tangent: Array
    """The tangent times `compliance`, as `TangentIntegrand` takes it."""
    compliance: float
    stress: Array
    """(groups, m, WIDTH)"""

    def integrate(self, layout: VoxelLayout, number: int, group: Group) -> None:
        m, places, entries, sums = layout.dims.strain, layout.points, layout.entries, group.storage
        strain, stress = scratch(sums, (places, m)), scratch(sums, (places, m))
        tangent, phases = scratch(sums, (places, entries)), tail(sums, 2 + len(entries))
        strains_of(layout, group, strain)
        look_up(self.phases, layout.kinds, number, phases, 1)
        present, rotations = phases[0] >= 0.0, tail(phases, 1)
        if len(self.rotations):
            look_up(self.rotations, layout.kinds, number, rotations, len(m) ** 2)
        # Each law that some lanes have runs on all of them.
        first = True
        for lane in range(WIDTH):
            phase = rows(phases, 0.0, ())[lane]
            if phase >= 0:
                in_phase = phases[0] == phase
                phases[0] = where(in_phase, -1.0, phases[0])
                chosen, points = (int(phase), in_phase, first), (strain, stress, tangent)
                _respond_in_lanes(self, layout, number, chosen, points, rotations)
                first = False
        finish_group(self, layout, number, group, present, (strain, stress, tangent))


class HourglassIntegrand(NamedTuple):
    """Hourglass control: a one-point integrand, plus elastic forces for the modes it misses."""

    centre: Any
    hourglass: ElasticIntegrand
    start: int
    """Where the hourglass integrand's part of `storage` starts."""

    def integrate(self, layout: VoxelLayout, number: int, group: Group) -> None:
        forces = scratch(group.storage, (layout.corners, layout.dims.unknowns))
        dummy, part = scratch(group.storage, (layout.dims.strain,)), tail(group.storage, self.start)
        hourglass_group = Group(group.nodes, group.mean, group.shape, forces, dummy, part)
        integrate(self.hourglass, layout, number, hourglass_group)
        integrate(self.centre, layout, number, group)
        for corner in range(len(forces)):
            for i in range(len(layout.dims.unknowns)):
                group.forces[corner, i] += forces[corner, i]


def storage_size(layout: VoxelLayout, variables: int) -> int:
    """The lanes of `Group.storage` that suffice for any one integrand."""
    return 3 + 2 * len(layout.entries) + len(layout.dims.strain) ** 2 + 2 * variables


@inlined
def strains_of(layout: VoxelLayout, group: Group, strain: Block) -> None:
    _point_strains(layout.dims, (group.nodes, group.mean, group.shape, strain), (strain,))


@inlined
def store_tangent(layout: VoxelLayout, tangent: Block, stored: Block) -> None:
    if len(stored) == len(layout.triangle):
        _pack(layout.dims, (tangent,), (stored,))
    else:
        copy(rows(tangent, tangent, ()), stored, len(stored))


@inlined
def finish_group(
    laws: LawIntegrand,
    layout: VoxelLayout,
    number: int,
    group: Group,
    present: Any,
    points: tuple[Block, Block, Block],
) -> None:
    """From the points' responses, fill in the forces, the sums, the stress and the tangent."""
    (strain, stress, tangent), sums = points, group.storage
    m, places, entries = layout.dims.strain, layout.points, layout.entries
    for point in range(len(places)):
        for i in range(len(m)):
            stretch = where(present, strain[point, i] - laws.rest[i], 0.0)
            sums[0] += stress[point, i] * stress[point, i]
            sums[1] += stretch * stretch
        for k in range(len(entries)):
            entry = tangent[point, k] * laws.compliance
            sums[2 + k] += entry
            place = (number * len(places) + point) * len(entries) + k
            store(laws.tangent, WIDTH * place, entry)
    _point_forces(layout.dims, (stress, group.shape), (group.forces, group.stress))
    for i in range(len(m)):
        store(laws.stress, WIDTH * (number * len(m) + i), group.stress[i])


@inlined
def _respond_in_lanes(
    laws: LawIntegrand,
    layout: VoxelLayout,
    number: int,
    chosen: tuple[int, Any, bool],
    points: tuple[Block, Block, Block],
    storage: Block,
) -> None:
    """Fill one phase's lanes of the stress, tangent and new state. The first clears the others."""
    (phase, in_phase, first), (strains, stresses, tangents) = chosen, points
    dims, m, count = layout.dims, layout.dims.strain, laws.state.shape[2]
    Q, old = rows(storage, storage, (m, m))[0], tail(storage, len(m) ** 2)
    new, T = tail(old, count), zero(dims.lanes) + laws.temperature
    strain, stress, tangent = scratch(Q, (m,)), scratch(Q, (m,)), scratch(Q, (m, m))
    stored, variables = scratch(Q, (layout.entries,)), laws.materials.state_size[phase]
    for point in range(len(layout.points)):
        start = WIDTH * count * (number * len(layout.points) + point)
        for i in range(len(m)):
            strain[i] = where(in_phase, strains[point, i], laws.rest[i])
        if len(laws.rotations):
            copy(strain, stress, len(m))
            for i in range(len(m)):
                strain[i] = where(in_phase, column_dot(Q, i, stress), laws.rest[i])
        for k in range(variables):
            old[k] = where(in_phase, load(laws.state, start + WIDTH * k), 0.0)
        respond(dims, laws.materials, phase, laws.dt, T, strain, old, stress, tangent, new)
        if len(laws.rotations):
            transform(Q, tangent, tangent)
            copy(stress, strain, len(m))
            for i in range(len(m)):
                stress[i] = dot(Q[i], strain)
        store_tangent(layout, tangent, stored)
        for k in range(count):
            others = zero(dims.lanes) if first else load(laws.new_state, start + WIDTH * k)
            value = where(in_phase, new[k], others) if k < variables else others
            store(laws.new_state, start + WIDTH * k, value)
        for i in range(len(m)):
            stresses[point, i] = where(in_phase, stress[i], where(first, 0.0, stresses[point, i]))
        for k in range(len(stored)):
            tangents[point, k] = where(in_phase, stored[k], where(first, 0.0, tangents[point, k]))


@inlined
def look_up(table: Array, kinds: Array, number: int, found: Block, size: int) -> None:
    """Each lane's row of `table`. Kinds come in runs, so this is far cheaper than gathering."""
    lane_kinds, entries = load(kinds, number * WIDTH), rows(table, 0.0, ())
    previous = -1
    for lane in range(WIDTH):
        kind = kinds.flat[number * WIDTH + lane]
        if kind == previous:
            continue
        if lane == 0:
            for i in range(size):
                found[i] = entries[kind * size + i]
        else:
            for i in range(size):
                found[i] = where(lane_kinds == kind, entries[kind * size + i], found[i])
        previous = kind
