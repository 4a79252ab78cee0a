"""How each point's response at each step of a path depends on its strain and on its past.

Adjoint methods need that. Laws give only their tangent, so the rest is by finite differences.
"""

from typing import NamedTuple

import numpy as np

from dmn.base.physics import Array
from dmn.data.cases.load import Steps
from dmn.kernels.algebra import copy
from dmn.kernels.blocks import Block, rows, scratch, tail
from dmn.kernels.jit import inlined
from dmn.kernels.native import translated
from dmn.kernels.system import Load, System, Trace, point_response

_RELATIVE_STEP = 1e-7


class PathHistory(NamedTuple):
    """The laws' derivatives along a path, with a row for each step. Row 0 is not filled."""

    tangent: Array
    """(steps, rows of the trace, m, m): the points' tangents, transposed for the adjoint."""
    tables: Array
    """∂(stress, new state)/∂(strain, old state) of each point with a state, one input a row."""
    start: Array
    """Where each point's table starts, within one step of `tables`."""


def history_of(system: System, steps: Steps, trace: Trace, count: int) -> PathHistory:
    """Linearise the first `count` rows of a trace, which must hold every point and the states."""
    m, points = len(system.dims.strain), system.points
    sizes = np.diff(points.state_start)
    start = np.concatenate([[0], np.cumsum((sizes > 0) * (m + sizes) ** 2)])
    history = PathHistory(
        np.empty((count, system.sizes.rows, m, m)), np.empty((count, start[-1])), start
    )
    max_strain = np.abs(trace.strain[:count, -1] - points.undeformed).max() + 1e-12
    # Users' internal variables come in any units, so each is varied by a share of its own range.
    ranges = np.append(np.maximum(np.abs(trace.state[:count]).max(axis=0), max_strain), max_strain)
    storage = np.empty(3 * (m + sizes.max()))
    increments = _RELATIVE_STEP * ranges
    # Without the structure, the kernel compiles once for all kinds of model.
    _differences(system._replace(structure=0), steps, trace, increments, storage, history)
    return history


@translated
def _differences(
    system: System,
    steps: Steps,
    trace: Trace,
    increments: Array,
    storage: Array,
    history: PathHistory,
) -> None:
    m, state_start = system.dims.strain, system.points.state_start
    inputs, tangent = rows(storage, 0.0, ()), scratch(0.0, (m, m))
    base, varied = tail(inputs, len(storage) // 3), tail(inputs, 2 * len(storage) // 3)
    for step in range(1, len(history.tangent)):
        C, strain = rows(history.tangent[step], 0.0, (m, m)), rows(trace.strain[step], 0.0, (m,))
        load = Load(steps.controlled[step], None, steps.dt[step], steps.temperature[step])
        for point in range(len(system.points.phase)):
            first = state_start[point]
            size = len(m) + state_start[point + 1] - first
            copy(strain[point], inputs, len(m))
            for i in range(len(m), size):
                inputs[i] = trace.state[step - 1, first + i - len(m)]
            _respond(system, point, load, inputs, base, tangent)
            for i in range(len(m)):
                for j in range(len(m)):
                    C[point, i, j] = tangent[j, i]
            table = tail(rows(history.tables[step], 0.0, ()), history.start[point])
            for i in range(size if size > len(m) else 0):
                value = inputs[i]
                increment = increments[first + i - len(m)] if i >= len(m) else increments[-1]
                inputs[i] = value + increment
                _respond(system, point, load, inputs, varied, tangent)
                inputs[i] = value
                for j in range(size):
                    table[i * size + j] = (varied[j] - base[j]) * (1.0 / increment)


@inlined
def _respond(system: System, point: int, load: Load, given: Block, result: Block, C: Block) -> None:
    """`given` holds the strain and the old state; `result` gets the stress and the new state."""
    m = system.dims.strain
    strain, stress = rows(given, 0.0, (m,))[0], rows(result, 0.0, (m,))[0]
    old, new = tail(given, len(m)), tail(result, len(m))
    Q = rows(system.points.rotation, 0.0, (m, m))[point]
    point_response(system, point, load, (strain, old, Q), (stress, C, new))
