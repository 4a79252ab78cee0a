"""Evaluating the laws at one problem's points in packs, with a point in each vector lane."""

import numpy as np

from dmn.base.physics import Array
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.lanes import LANES, WIDTH, zero
from dmn.kernels.point import Materials, respond
from dmn.kernels.system import Load, System, Workspace

_SMALLEST_PACK = 3


def pack_sizes(phase: Array, packable: Array) -> Array:
    """For each point, the size of a pack of one `packable` phase that starts there, or 0."""
    ends = np.append(np.flatnonzero(np.diff(phase)) + 1, len(phase))
    sizes = np.minimum(ends.repeat(np.diff(ends, prepend=0)) - np.arange(len(phase)), WIDTH)
    return sizes * (packable[phase] & (sizes >= _SMALLEST_PACK))


@inlined
def respond_together(
    system: System,
    laws: Materials,
    work: Workspace,
    load: Load,
    pack: tuple[int, int],
    storage: Block,
) -> None:
    """Unused lanes repeat the last point. `storage` takes the old and the new state, in lanes."""
    (first, count), real, m = pack, zero(LANES), system.dims.strain
    start, phase = system.points.state_start[first], system.points.phase[first]
    variables, old = laws.state_size[phase], rows(storage, real, ())
    strain, stress, tangent = scratch(real, (m,)), scratch(real, (m,)), scratch(real, (m, m))
    for lane in range(WIDTH):
        point = min(lane, count - 1)
        _to_lane(strain, lane, len(m), work.strain, (first + point) * len(m))
        _to_lane(old, lane, variables, work.old_state, start + point * variables)
    new = tail(old, variables)
    respond(system.dims, laws, phase, load.dt, load.temperature, strain, old, stress, tangent, new)
    from_lanes(stress, count, len(m), work.stress, first * len(m))
    from_lanes(tangent, count, len(m) * len(m), work.tangent, first * len(m) * len(m))
    from_lanes(new, count, variables, work.new_state, start)


@inlined
def _to_lane(target: Block, lane: int, count: int, source: Block, start: int) -> None:
    for i in range(count):
        rows(target, 0.0, (LANES,))[i, lane] = rows(source, 0.0, ())[start + i]


@inlined
def from_lanes(source: Block, lanes: int, count: int, target: Block, start: int) -> None:
    """Copy `count` entries from each of the first `lanes` lanes, one lane after the other."""
    for lane in range(lanes):
        for i in range(count):
            rows(target, 0.0, ())[start + lane * count + i] = rows(source, 0.0, (LANES,))[i, lane]
