"""A network as the material at many points of a structure."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dmn.base.cores import cores_of_this_rank
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, SolveError, blaming
from dmn.base.physics import Array, check_rotations, mechanics
from dmn.base.status import Status
from dmn.data.cases.load import Ramps
from dmn.data.parts.microstructure import Microstructure
from dmn.kernels.lanes import WIDTH
from dmn.kernels.packs import pack, unpack
from dmn.kernels.system import System, workspace_memory
from dmn.laws.base import Law
from dmn.laws.criteria import SCALAR_SUMS, flow_variables
from dmn.laws.limits import extrapolations_at, instabilities
from dmn.laws.phases import Laws
from dmn.models.interface import Model, Varying, system_of
from dmn.models.loading import as_network_or_family
from dmn.models.validity.api import validity_of, warn_of
from dmn.online.failure import FailureState, Step, advance
from dmn.online.kernels.batch import Batch, update_batch
from dmn.online.prediction import phase_sums, trace_path
from dmn.online.shell import Shell, axes_in_the_plane, transverse_shear

_PACKS_PER_TASK = 128
_USUAL_STEPS = 10
"""The number of steps that a load is assumed to last, to judge how far its laws relax."""


@dataclass(frozen=True, eq=False)
class State:
    """What `Composite` keeps for its points. It never changes; `update` returns a new one."""

    variables: Array
    """(packs, variables, lanes), in the solver's own layout."""
    converged: Array
    """(points,): whether each point's last update converged."""
    rotation: Array | None = None
    """(points, m, m), from the cell's axes to the structure's."""
    phase_strain: Array | None = None
    """(points, phases, m), if `update` was asked for phase averages."""
    phase_stress: Array | None = None
    temperature: Array | None = None
    """(points,): the last temperatures, from which a cut step ramps; None at rest."""
    failure: FailureState | None = None
    """What the phases' criteria and the crack band keep, if a phase has a `failure`."""

    def __len__(self) -> int:
        return len(self.converged)

    @property
    def phase_failure_index(self) -> Array:
        """(points, phases): each phase's largest failure index so far."""
        if self.failure is None:
            raise InputError("there is no failure index, as no phase has a `failure`")
        return self.failure.indices

    @property
    def failure_index(self) -> Array:
        """(points,): the largest so far, which is 1 at failure."""
        return self.phase_failure_index.max(axis=1)

    @property
    def damage(self) -> Array:
        """(points,): the share of the stress that softening has taken; 1 at a broken point."""
        return np.zeros(len(self)) if self.failure is None else self.failure.damage


class Composite:
    """Updates many material points at once, on vector lanes and on `threads` threads.

    Strain and stress are Mandel vectors or, if `finite` or if a law is a rubber, F and P in the
    order of a curve's columns. `plane_stress` defaults to what a case's `laws` say. It warns,
    once, if the laws or a strain are far outside what the network was checked on. With a
    `Family` for the network, every point has its own fraction and orientation tensor. A 3D network
    in plane stress takes and gives the components of 2D, but for its phases' means.
    """

    def __init__(
        self,
        network: Model | Varying | PathLike,
        laws: Mapping[str, Law],
        *,
        plane_stress: bool | None = None,
        threads: int | None = None,
        finite: bool = False,
    ) -> None:
        given = as_network_or_family(network)
        self.family = given if isinstance(given, Varying) else None
        model: Model = self.family.model if self.family else given
        mixture = Laws(laws, plane_stress).mixture_in(model, finite)
        self._mixture, self._systems = mixture, dict[tuple[int, bool], System]()
        self.network, self._physics = model, mixture.physics
        self._shell = Shell(self._physics) if mixture.shell else None
        self._controlled = ~(self._physics.free_in_a_shell & mixture.shell)
        self.notation = mechanics(2, mixture.finite) if mixture.shell else self._physics
        self.plane_stress, self.softens = mixture.plane_stress or mixture.shell, mixture.softens
        self.symmetric = mixture.symmetric and not mixture.softens
        """Whether its tangents are symmetric."""
        self.threads = cores_of_this_rank() if threads is None else threads
        if self.threads < 1:
            raise InputError(f"there must be at least one thread, not {threads}")
        system = self._system(WIDTH, False)
        solved = self._physics.size + system.sizes.unknowns
        self._inputs = slice(solved - len(self.family.input_names if self.family else ()), solved)
        self._variables = solved * (1 + model.effort.extrapolates) + system.points.state_start[-1]
        warning = validity_of(model, mixture).warning
        self._warned = bool(warning)
        self._beyond_tables = self._oversized = False
        warn_of(warning, *instabilities(mixture, self._physics, None))

    @property
    def relaxed_stiffness(self) -> Array:
        """The Mandel stiffness at rest, in the cell's axes, once any Prony series have relaxed."""
        phases = self._mixture.relaxed_stiffness
        return self.network.at(self._physics).localize(phases)[0]

    def initial_state(
        self, n_points: int, orientations: Any = None, microstructure: Microstructure | None = None
    ) -> State:
        """Points at rest. `orientations`, (n, d, d) or (d, d), has the cell's axes as columns.

        A family needs the `microstructure`, once or for each point.
        """
        if n_points < 0:
            raise InputError(f"the number of points must not be negative, as {n_points} is")
        m, rotation = self._physics.size, None
        variables = np.zeros((-(-n_points // WIDTH), self._variables, WIDTH))
        variables[:, :m] = self._physics.undeformed[:, None]
        if (inputs := self._checked_inputs(microstructure, n_points, orientations)) is not None:
            variables[:, self._inputs] = pack(inputs)
        if orientations is not None:
            axes = np.asarray(orientations, dtype=float)
            axes = axes_in_the_plane(axes) if self._shell else axes
            check_rotations(axes, self.network.dim)
            rotation = _per_point(self._physics.rotation(axes), (n_points, m, m), "orientations")
        state = State(variables, np.ones(n_points, dtype=bool))
        if self._mixture.failures:
            compliance = np.zeros((n_points, 0, 0))
            if self.softens:
                compliance = np.linalg.inv(self.stiffness_at_rest(state))
            state = replace(state, failure=FailureState.at_rest(self._mixture, compliance))
        return replace(state, rotation=rotation)

    def stiffness_at_rest(self, state: State) -> Array:
        """Each point's elastic Mandel stiffness (points, m, m), in the cell's axes."""
        physics, small, n = self._physics, mechanics(self._physics.dim), len(state)
        if self.family is None:
            stiffness = self.network.at(physics).localize(self._mixture.stiffness)[0]
            return np.broadcast_to(stiffness, (n, *stiffness.shape))
        variables = np.zeros_like(state.variables)
        variables[:, : physics.size] = physics.undeformed[:, None]
        variables[:, self._inputs] = state.variables[:, self._inputs]
        targets, zeros = np.tile(physics.undeformed * self._controlled, (n, 1)), np.zeros(n)
        at_rest, step = State(variables, state.converged), Step(0.0, zeros, False)
        tangent = self._solved(targets, zeros, at_rest, step, False).tangent
        to_mandel = small.to_vector(physics.basis).T
        return to_mandel @ tangent.reshape(-1, *2 * [physics.size]) @ to_mandel.T

    def thickness_strain(self, state: State) -> Array:
        """(n,): e33, or F33 − 1, of a 3D network."""
        self._check_solid()
        return self.cell_strain(state)[:, 2] - self._physics.finite

    def transverse_shear_stiffness(self, state: State) -> Array:
        """(n, 2, 2): a 3D network's elastic shear moduli 13 and 23, in the structure's axes.

        A shell's section has these times 5/6 of its thickness.
        """
        self._check_solid()
        stiffness, Q = self.stiffness_at_rest(state), state.rotation
        if Q is not None:
            to_mandel = mechanics(3).to_vector(self._physics.basis).T
            Q = to_mandel @ Q @ to_mandel.T
            stiffness = Q @ stiffness @ Q.swapaxes(1, 2)
        return transverse_shear(stiffness)

    def _check_solid(self) -> None:
        if self.network.dim != 3:
            raise InputError("only a 3D network knows the strains through its thickness")

    def update(
        self,
        strain: Any,
        state: State,
        *,
        dt: float | None = None,
        temperature: Any = 0.0,
        phase_averages: bool = False,
        strict: bool = True,
        lengths: Any = None,
        lagged: bool = False,
    ) -> tuple[Array, Array, State]:
        """Stress (n, m), consistent tangent (n, m, m) and trial state, from the total strain.

        To commit a step, pass its state to the next. A point that does not converge takes the step
        in smaller ones, as in `predict`, and has the last one's tangent. If that fails, this raises
        SolveError; without `strict`, its results are NaN and the state's `converged` says so. A
        point whose input is NaN, or whose temperature is beyond a law's tables, fails likewise.

        With a fracture energy, `lengths` are the elements' across the crack. If `lagged`, the
        stress has the damage of the step's start, so that the tangent stays positive.
        """
        n, m = len(state), self._physics.size
        strain = np.ascontiguousarray(strain, dtype=float)
        rises = np.array(_per_point(np.asarray(temperature, dtype=float), (n,), "temperature"))
        self._check(strain, state, dt)
        strain = self._shell.widened(strain) if self._shell else strain
        unusable = self._unusable(strain, rises, strict)
        step = Step(float(dt or 0), self._checked_lengths(lengths, n), bool(lagged))
        if (held := unusable | (state.damage >= 1)).any():
            # These points keep their last load, so that they do not slow the others in their pack.
            last = unpack(state.variables[:, :m], n)
            last = last if state.rotation is None else np.einsum("nik,nk->ni", state.rotation, last)
            strain = np.ascontiguousarray(np.where(held[:, None], last * self._controlled, strain))
            rises[unusable] = 0.0 if state.temperature is None else state.temperature[unusable]
        failure = state.failure and state.failure.copied()
        batch = self._solved(strain, rises, replace(state, failure=failure), step, phase_averages)
        self._mixture.warn_of_asymmetry()
        failed = (batch.status[:, 0] != Status.CONVERGED) | unusable
        if strict and failed.any():
            raise SolveError(
                f"{failed.sum()} of {n} points found no equilibrium, even in smaller steps; at "
                f"point {failed.argmax()}, {Status(int(batch.status[failed][0, 0])).explain(False)}"
            )
        for result in (batch.stress, batch.tangent, batch.phase_sums):
            result[failed] = np.nan
        means = self._averages(batch.phase_sums, state) if phase_averages else (None, None)
        new_state = State(
            batch.new_state, ~failed, state.rotation, means[0], means[1], rises, failure
        )
        warn_of(self._range_warning(new_state, rises, step.dt), *self._extrapolations(new_state))
        if failure and self.softens and not self._oversized:
            self._oversized = failure.warn_of_oversize(step.lengths)
        stress, tangent = batch.stress, batch.tangent.reshape(n, m, m)
        if self._shell:
            stress, tangent = stress[:, self._shell.in_plane], self._shell.condensed(tangent)
        return stress, tangent, new_state

    def _solved(self, strain: Array, rises: Array, state: State, step: Step, means: bool) -> Batch:
        """It advances `state.failure` in place. With `means`, all phases have their sums."""
        (n, m), mixture = strain.shape, self._mixture
        sums = len(mixture.laws) * (SCALAR_SUMS + 2 * m) * (means or bool(mixture.failures))
        batch = Batch(
            strain,
            rises[:, None],
            state.variables,
            np.empty_like(state.variables),
            *(np.empty((n, columns)) for columns in (m, m * m, 1, sums)),
        )
        system = self._system(WIDTH, means or mixture.fails_in_linear_phase)
        task = partial(self._update_packs, system, batch, state, step)
        starts = range(0, len(state.variables), _PACKS_PER_TASK)
        if min(self.threads, len(starts)) > 1:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(task, starts))
        else:
            list(map(task, starts))
        return batch

    def cell_strain(self, state: State) -> Array:
        """(n, m): each point's strain in the cell's axes, as in a `Curve`."""
        return unpack(state.variables[:, : self._physics.size], len(state)) / self._physics.scale

    def _checked_inputs(self, given: Microstructure | None, count: int, axes: Any) -> Array | None:
        if self.family is None:
            if given is not None:
                raise InputError("one network has one microstructure; give the Composite a family")
            return None
        inputs = self.family.inputs(Microstructure() if given is None else given)
        if given is not None and "orientation" in given.values and axes is not None:
            raise InputError("the orientation tensors turn the cells, so give no other axes")
        once = inputs[0] if len(inputs) == 1 else inputs
        return _per_point(once, (count, inputs.shape[1]), "microstructure")

    def _system(self, width: int, every_point: bool) -> System:
        """Cached here, since many materials would evict each other from the shared cache."""
        if (key := (width, every_point)) not in self._systems:
            self._systems[key] = system_of(self.network, self._mixture, self._physics, *key)
        return self._systems[key]

    def _check(self, strain: Array, state: State, dt: float | None) -> None:
        shape = len(state), self.notation.size
        if strain.shape != shape:
            raise InputError(
                f"the strain must have the shape {shape}, not {strain.shape}"
                + "; for F, give the Composite finite=True"
                * (strain.shape[1:] == (self.notation.dim**2,))
            )
        packs, mixture = -(-len(state) // WIDTH), self._mixture
        softens = state.failure.softens if state.failure else None
        fits = softens == (self.softens if mixture.failures else None)
        if state.variables.shape != (packs, self._variables, WIDTH) or not fits:
            raise InputError("the state belongs to another network or other laws")
        if not state.converged.all():
            raise InputError("the state holds points that did not converge; use the one before it")
        timed = mixture.time_dependent or any(limits.rate for limits in mixture.failures.values())
        if (dt is None and timed) or not (dt or 0) >= 0:
            raise InputError("a law depends on time, so give the step's duration, dt ≥ 0")

    def _checked_lengths(self, given: Any, count: int) -> Array:
        if not self.softens:
            return np.zeros(count)
        lengths = np.array(_per_point(np.asarray(given, dtype=float), (count,), "lengths"))
        if not np.all((lengths > 0) & (lengths < np.inf)):
            raise InputError("a phase has a fracture energy, so give the elements' lengths, over 0")
        return lengths

    def _unusable(self, strain: Array, rises: Array, strict: bool) -> Array:
        """The points whose input no law can take. If `strict`, the first is named in an error."""
        not_finite = ~np.isfinite(strain.sum(axis=1) + rises)
        unusable = not_finite | self._mixture.beyond_tables(rises)
        if strict and unusable.any():
            with blaming(f"point {(point := unusable.argmax())}"):
                if not_finite[point]:
                    raise InputError("the strain or the temperature holds NaN or infinity")
                self._mixture.check_temperature(rises[point])
        return unusable

    def _range_warning(self, state: State, rises: Array, dt: float) -> str | None:
        """The warning, given once, of a strain far outside the range of validity (cell's axes)."""
        if self._warned:
            return None
        validity = validity_of(self.network, self._mixture, _USUAL_STEPS * dt)
        if not (validity.warning or validity.strain):
            return None
        strain = self.cell_strain(state)[state.converged & (state.damage == 0)]
        reached = np.abs(strain - self._physics.undeformed)
        if validity.warning_at(reached.max(initial=0)):
            # The excess may be only a rigid rotation. Removing that is slow, so it is done second.
            reached = np.abs(self._physics.deformation(strain))
        warning = validity.warning_at(reached.max(initial=0), np.abs(rises).max(initial=0))
        self._warned = bool(warning)
        return warning

    def _extrapolations(self, state: State) -> list[str]:
        """The warnings, given once, that a point has left a table of hardening."""
        if self._beyond_tables:
            return []
        variables = state.variables[:, self._inputs.stop :].swapaxes(1, 2)
        if self.softens and variables.size:
            variables = unpack(variables.swapaxes(1, 2), len(state))[state.damage == 0]
        points = self._system(WIDTH, False).points
        warning_texts = list(extrapolations_at(self._mixture, points, variables))
        self._beyond_tables = bool(warning_texts)
        return warning_texts

    def _update_packs(
        self, system: System, batch: Batch, state: State, step: Step, start: int
    ) -> None:
        packs, controlled = slice(start, start + _PACKS_PER_TASK), self._controlled
        rows = slice(WIDTH * packs.start, WIDTH * packs.stop)
        part = Batch(*(array[packs if array.ndim == 3 else rows] for array in batch))
        if (Q := None if state.rotation is None else state.rotation[rows]) is not None:
            part = part._replace(strain=np.einsum("nki,nk->ni", Q, part.strain, order="C"))
        memory = workspace_memory(system), np.empty(part.phase_sums.shape[1] * WIDTH)
        update_batch(system, part, controlled, step.dt, flow_variables(self._mixture), memory)
        for point in np.flatnonzero(part.status).tolist():
            before = 0.0 if state.temperature is None else state.temperature[rows][point]
            self._cut_step(part, point, step.dt, float(before))
        if state.failure:
            failure = FailureState(*(array[rows] for array in state.failure))
            if self._shell:
                part = part._replace(
                    strain=unpack(part.new_state[:, : len(controlled)], len(part.strain))
                )
            advance(self._mixture, failure, part, step._replace(lengths=step.lengths[rows]))
        if Q is not None:
            tangent = part.tangent.reshape(Q.shape)
            part.stress[:] = np.einsum("nik,nk->ni", Q, part.stress)
            tangent[:] = Q @ tangent @ Q.swapaxes(1, 2)

    def _cut_step(self, batch: Batch, point: int, dt: float, temperature: float) -> None:
        """Take one point through the step alone, as `predict` would, starting at `temperature`."""
        physics, target = self._physics, batch.strain[point]
        known = np.where(self._controlled, target, physics.undeformed)
        if physics.finite and np.linalg.det(physics.to_tensor(known)) <= 0:
            batch.status[point] = Status.INADMISSIBLE
            return
        system = self._system(1, True)
        pack_index, lane = divmod(point, WIDTH)
        size = physics.size + system.sizes.unknowns + system.points.state_start[-1]
        controlled, end_temperature = self._controlled, batch.temperature[point, 0]
        ramp = 1, controlled, target, np.zeros(physics.size), dt, end_temperature, 0.0
        path = Ramps(*(np.array([value]) for value in ramp))
        trace, _, status, end = trace_path(
            system, path, True, batch.state[pack_index, :size, lane], temperature
        )
        batch.status[point] = status
        if status != Status.CONVERGED:
            return
        # Unused lanes copy the last point, so that they start the next step from equilibrium.
        lanes = slice(lane, lane + 1 if point + 1 < len(batch.strain) else WIDTH)
        batch.new_state[pack_index, :, lanes] = np.pad(end, (0, self._variables - size))[:, None]
        batch.stress[point], batch.tangent[point] = trace.stress[1, -1], trace.tangent[1].ravel()
        if batch.phase_sums.size:
            points = system.points
            if self.family:
                points = points._replace(weight=self.family.at_inputs(end[self._inputs]).weights)
            batch.phase_sums[point] = phase_sums(self._mixture, points, trace)[1].ravel()

    def _averages(self, sums: Array, state: State) -> tuple[Array, Array]:
        """The mean strain and stress of each phase; zeros for a phase with no leaves."""
        m, rotation = self._physics.size, state.rotation
        sums = sums.reshape(len(sums), len(self.network.phases), SCALAR_SUMS + 2 * m)
        means = sums[..., SCALAR_SUMS:] / np.where(sums[..., :1] > 0, sums[..., :1], 1)
        means = np.stack(np.split(means, 2, axis=2), axis=1)
        if rotation is not None:
            means = np.einsum("nik,napk->napi", rotation, means)
        return means[:, 0], means[:, 1]


def _per_point(values: Array, shape: tuple[int, ...], name: str) -> Array:
    if values.shape not in (shape, shape[1:]):
        raise InputError(f"give the {name} once, or for each of the {shape[0]} points")
    return np.broadcast_to(values, shape)
