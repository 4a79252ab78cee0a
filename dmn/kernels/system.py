"""A model with its laws, as compiled code reads it.

A model has weighted material points, and unknowns, scaled like strains, that say how the points'
strains differ from the mean. Its structure is a NamedTuple with the methods `spread`, `condense`
and `spread_step`, which are all that the solver knows of it. The other methods are optional.
"""

from typing import Any, NamedTuple

from dmn.base.physics import Array
from dmn.kernels.algebra import Real, column_dot, copy, dot, factorize, transform
from dmn.kernels.blocks import Block, aligned_memory, rows, scratch, tail
from dmn.kernels.jit import inlined, method
from dmn.kernels.lanes import zero
from dmn.kernels.point import Dims, Materials, is_symmetric, respond

MOST_SECANTS = 10
"""The most Newton steps that may reuse one tangent."""


class Points(NamedTuple):
    phase: Array
    weight: Array
    rotated: Array
    """For each point, whether its strain must be rotated into the law's material axes."""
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
    """Rows of strain, stress and tangent: the points, any that the model adds, and the mean."""
    unknowns: int
    storage: int


class NewtonOptions(NamedTuple):
    """How Newton's method trades iterations against linearising."""

    tolerance: float = 1e-18
    """The Newton decrement at convergence, relative to the energy in the points."""
    contraction: float = 0.0
    """A tangent is reused while each Newton decrement is below this share of the previous one."""
    exact_tangent: bool = True
    """Whether the tangent must be evaluated at the solution, and not reused from an iteration."""
    most_cuts: int = 200
    """How often one load step may be cut before it is given up."""
    extrapolates: bool = False
    """Whether a structure's point stores its last increment, to extrapolate the next guess."""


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
    """(steps + 1, unknowns), or with no columns."""


@method
def spread(structure: Any, dims: Dims, work: Workspace) -> None:
    """Compute the points' strains from the mean strain and the unknowns."""


@method
def respond_in_packs(
    structure: Any, system: System, work: Workspace, load: Load, first: int
) -> int:
    """Evaluate the laws of several points together, from `first` on. Returns how many points."""
    return 0


@method
def rotating_vectors(structure: Any) -> int:
    """How many vectors at the start of the unknowns rotate with the body, at finite strain."""
    return 0


@method
def weight_of(structure: Any, dims: Dims, work: Workspace, weight: Array, point: int) -> Real:
    """A point's volume fraction, after `spread`. If these vary, `weight` holds typical values."""
    return weight[point]


@method
def rotation_of(structure: Any, dims: Dims, work: Workspace, rotation: Array, point: int) -> Block:
    """A point's Q, after `spread`. If these vary, `rotation` holds typical ones."""
    return rows(rotation, 0.0, (dims.strain, dims.strain))[point]


@method
def gather(
    structure: Any, dims: Dims, work: Workspace, weight: Array, temperature: Real
) -> tuple[Real, Real]:
    """Called after the laws. Returns |σ · ε| of the parts without points, and the energy's slope
    along the last step. A model that overrides this need not spread that step to the points.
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
    """Static condensation: from the points' stresses and tangents, find Newton's step at fixed mean
    strain, and the mean stress and tangent after it. Returns the Newton decrement.

    `shift` is passed to `factorize`. Unless `anew`, the model may reuse its last tangents. Unless
    `exact`, they may be in single precision.
    """


@method
def spread_step(structure: Any, dims: Dims, work: Workspace) -> None:
    """Add to the step what follows from the step in the mean strain, and spread both."""


@method
def bfgs_update(
    structure: Any, dims: Dims, work: Workspace, load: Load, history: tuple[int, Real, Real]
) -> Real:
    """Improve a step from a reused tangent by the BFGS update, and return its Newton decrement.

    `history` holds the number of earlier steps with that tangent, the share of the last step that
    was taken, and the present step's decrement.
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
    # The storage comes first, so that it starts on a cache line.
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
    given: tuple[Block, Block, Block],
    result: tuple[Block, Block, Block],
) -> None:
    """Fill in `result` (stress, tangent, new state) from (strain, state, Q), in the cell's axes."""
    (strain, state, Q), (stress, tangent, new_state) = given, result
    m, points = system.dims.strain, system.points
    rotated, local = points.rotated[point], scratch(strain, (m,))
    for i in range(len(m)):
        local[i] = column_dot(Q, i, strain) if rotated else strain[i]
    respond(
        system.dims,
        system.materials,
        points.phase[point],
        load.dt,
        load.temperature,
        local,
        state,
        stress,
        tangent,
        new_state,
    )
    if rotated:
        copy(stress, local, len(m))
        for i in range(len(m)):
            stress[i] = dot(Q[i], local)
        transform(Q, tangent, tangent)


@inlined
def factorize_mixed(dims: Dims, C: Block, controlled: Array, shift: Real, factors: Block) -> None:
    """Factorise the tangent of the stress-controlled components, uncoupled from the others."""
    for i in range(len(C)):
        for j in range(len(C)):
            factors[i, j] = 0.0 if i != j and (controlled[i] or controlled[j]) else C[i, j]
    factorize(factors, shift, is_symmetric(dims))
