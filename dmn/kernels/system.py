"""A model with its laws, as compiled code reads it.

A model has weighted material points, and unknowns of the size of strains that tell how the points'
strains differ from the mean. Its structure is a NamedTuple with the methods `spread`, `condense`
and `spread_step`, which are all that the solver knows of it. The other methods are optional.
"""

from typing import Any, NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, column_dot, copy, dot, factorize, transform
from dmn.kernels.blocks import Block, aligned_memory, rows, scratch, tail
from dmn.kernels.jit import inlined, method
from dmn.kernels.lanes import zero
from dmn.kernels.point import Dims, Materials, respond

MOST_SECANTS = 10
"""A tangent is kept for at most so many steps."""


class Points(NamedTuple):
    phase: Array
    weight: Array
    rotated: Array
    """For each point, whether its law must be given its own axes."""
    rotation: Array
    """Q of each point (points, m, m), or no rows."""
    state_start: Array
    """Where each point's internal variables start, and their total."""
    undeformed: Array
    modulus: float
    """The largest stiffness, which sets the scale of round-off."""


class Sizes(NamedTuple):
    """What a model needs of `Workspace`."""

    rows: int
    """Of strain, stress and tangent: the points first, then any of its own, and the mean last."""
    unknowns: int
    storage: int


class NewtonOptions(NamedTuple):
    """How Newton's method trades iterations against linearising."""

    tolerance: float = 1e-18
    """On the energy that a Newton step would release, over the energy in the points."""
    contraction: float = 0.0
    """An earlier tangent serves while each step's energy is under this share of the last one's."""
    exact_tangent: bool = True
    """Whether the solution's own tangent is wanted."""
    most_cuts: int = 200
    """Of one step, before it is given up."""
    extrapolates: bool = False
    """Whether a point of a structure keeps its last change, to guess the next from."""


class System(NamedTuple):
    dims: Dims
    structure: Any
    points: Points
    materials: Materials
    sizes: Sizes
    options: NewtonOptions


class Load(NamedTuple):
    """`target` is the mean strain where `strain_controlled`, and the mean stress elsewhere."""

    strain_controlled: Array
    target: Any
    dt: float
    temperature: Real


class Workspace(NamedTuple):
    """The solver's variables."""

    strain: Block
    stress: Block
    tangent: Block
    strain_step: Block
    unknowns: Block
    step: Block
    storage: Block
    """What the model keeps from `condense` for `spread_step`."""
    old_state: Block
    new_state: Block


class Trace(NamedTuple):
    """What is recorded at each step of a path: the last few of `Workspace`'s rows, or all."""

    strain: Array
    """(steps + 1, rows, m)"""
    stress: Array
    tangent: Array
    """(steps + 1, m, m)"""
    state: Array
    """(steps + 1, internal variables), or with no columns."""
    unknowns: Array
    """Likewise."""


@method
def spread(structure: Any, dims: Dims, work: Workspace) -> None:
    """From the mean strain and the unknowns to the points' strains."""


@method
def respond_in_packs(
    structure: Any, system: System, work: Workspace, load: Load, first: int
) -> int:
    """Let the points from `first` on respond, as many as go faster together. Returns how many."""
    return 0


@method
def rotating_vectors(structure: Any) -> int:
    """How many vectors the unknowns start with that turn with the body, at finite strain."""
    return 0


@method
def weight_of(structure: Any, dims: Dims, work: Workspace, weight: Array, point: int) -> Real:
    """A point's share of the volume, after `spread`. If it varies, `weight` has typical ones."""
    return weight[point]


@method
def gather(
    structure: Any, dims: Dims, work: Workspace, weight: Array, heat: Real
) -> tuple[Real, Real]:
    """After the points have responded. Returns |σ · ε| of what has no points, and the energy's
    slope along the last step. A model that has its own need not spread that step to the points.
    """
    slope = zero(dims.lanes)
    for point in range(len(weight)):
        share = weight_of(structure, dims, work, weight, point)
        slope += share * dot(work.stress[point], work.strain_step[point])
    return zero(dims.lanes), slope


@method
def condense(
    structure: Any, dims: Dims, work: Workspace, shift: Real, anew: bool, exact: bool
) -> Real:
    """From the points' stresses and tangents to Newton's step at fixed mean strain, and to the mean
    stress and tangent after it. Returns twice the energy that this step releases.

    `shift` is to be given to `factorize`. Unless `anew`, it may keep its last tangents. Unless
    `exact`, they may be in single precision.
    """


@method
def spread_step(structure: Any, dims: Dims, work: Workspace) -> None:
    """Add to the step what follows from the step in the mean strain, and spread both."""


@method
def bfgs_update(
    structure: Any, dims: Dims, work: Workspace, load: Load, history: tuple[int, Real, Real]
) -> Real:
    """Improve a step from a kept tangent, and return twice the energy that it then releases.

    `history` is how many steps that tangent gave before, the share of the last that was taken, and
    this one's energy.
    """
    return history[2]


def workspace_size(system: System) -> int:
    m, (count, unknowns, storage) = len(system.dims.strain), system.sizes
    return count * (m * m + 3 * m) + 2 * unknowns + storage + 2 * int(system.points.state_start[-1])


def workspace_memory(system: System) -> Array:
    """Zeroed memory for `Workspace`."""
    memory = aligned_memory(workspace_size(system) * len(system.dims.lanes))
    memory.fill(0.0)
    return memory


@inlined
def workspace_in(system: System, memory: Array) -> Workspace:
    real, m, sizes = zero(system.dims.lanes), system.dims.strain, system.sizes
    # First, so that it starts on a cache line.
    storage = rows(memory, real, ())
    strain = rows(tail(storage, sizes.storage), real, (m,))
    stress = tail(strain, sizes.rows)
    strain_step = tail(stress, sizes.rows)
    tangent = rows(tail(strain_step, sizes.rows), real, (m, m))
    unknowns = rows(tail(tangent, sizes.rows), real, ())
    step = tail(unknowns, sizes.unknowns)
    old_state = tail(step, sizes.unknowns)
    new_state = tail(old_state, system.points.state_start[-1])
    return Workspace(
        strain, stress, tangent, strain_step, unknowns, step, storage, old_state, new_state
    )


@inlined
def point_response(
    system: System,
    point: int,
    load: Load,
    given: tuple[Block, Block],
    result: tuple[Block, Block, Block],
) -> None:
    """From (strain, state) to (stress, tangent, new state), where a law may have its own axes."""
    (strain, state), (stress, tangent, new_state) = given, result
    m, points = system.dims.strain, system.points
    Q, rotated = rows(points.rotation, 0.0, (m, m))[point], points.rotated[point]
    turned = scratch(strain, (m,))
    for i in range(len(m)):
        turned[i] = column_dot(Q, i, strain) if rotated else strain[i]
    respond(
        system.dims,
        system.materials,
        points.phase[point],
        load.dt,
        load.temperature,
        turned,
        state,
        stress,
        tangent,
        new_state,
    )
    if rotated:
        copy(stress, turned, len(m))
        for i in range(len(m)):
            stress[i] = dot(Q[i], turned)
        transform(Q, tangent, tangent)


@inlined
def factorize_mixed(C: Block, controlled: Array, shift: Real, factors: Block) -> None:
    """Factorise the tangent of the stress-controlled components, uncoupled from the others."""
    for i in range(len(C)):
        for j in range(len(C)):
            factors[i, j] = 0.0 if i != j and (controlled[i] or controlled[j]) else C[i, j]
    factorize(factors, shift)
