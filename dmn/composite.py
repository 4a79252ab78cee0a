"""A network as the material at many points of a structure."""

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmn.errors import InputError, SolveError
from dmn.kernels.batch import Points, update_points
from dmn.kernels.lanes import WIDTH
from dmn.kernels.newton import work_memory
from dmn.kernels.point import kernel_axes
from dmn.laws.base import Law
from dmn.laws.mixture import Laws
from dmn.network import Network
from dmn.notation import Array, check_rotations, notation
from dmn.prediction import solver_tree

_PACKS_PER_TASK = 128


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

    def __len__(self) -> int:
        return len(self.converged)


class Composite:
    """Updates many material points at once, on vector lanes and on `threads` threads.

    Strain and stress are Mandel vectors or, if the laws are for finite strain, F and P in the
    order of a curve's columns. `plane_stress` defaults to what a case's `laws` say.
    """

    def __init__(
        self,
        network: Network,
        laws: Mapping[str, Law],
        *,
        plane_stress: bool | None = None,
        threads: int | None = None,
    ) -> None:
        mixture = Laws(laws, plane_stress).mixture(network.phases, network.aliases, network.dim)
        self.network, self.notation = network, notation(network.dim, mixture.finite)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.threads = (cores or 1) if threads is None else threads
        if self.threads < 1:
            raise InputError(f"there must be at least one thread, not {threads}")
        self._needs_time = any(law.time_dependent for law in mixture.laws.values())
        self._axes = kernel_axes(self.notation, WIDTH)
        self._materials = mixture.materials(mixture.finite, WIDTH)
        self._tree = solver_tree(network, mixture, self.notation)
        self._variables = self.notation.size + network.normals.size + self._tree.state_start[-1]

    def initial_state(self, n_points: int, orientations: Any = None) -> State:
        """Points at rest. `orientations`, (n, d, d) or (d, d), has the cell's axes as columns."""
        if n_points < 0:
            raise InputError(f"the number of points must not be negative, as {n_points} is")
        m, rotation = self.notation.size, None
        variables = np.zeros((-(-n_points // WIDTH), self._variables, WIDTH))
        variables[:, :m] = self.notation.undeformed[:, None]
        if orientations is not None:
            axes = np.asarray(orientations, dtype=float)
            check_rotations(axes, self.network.dim)
            rotation = _per_point(self.notation.rotation(axes), (n_points, m, m), "orientations")
        return State(variables, np.ones(n_points, dtype=bool), rotation)

    def update(
        self,
        strain: Any,
        state: State,
        *,
        dt: float | None = None,
        temperature: Any = 0.0,
        phase_averages: bool = False,
        strict: bool = True,
    ) -> tuple[Array, Array, State]:
        """Stress (n, m), consistent tangent (n, m, m) and trial state, from the total strain.

        To commit a step, pass its state to the next. If a point does not converge, this raises
        SolveError; without `strict`, its results are NaN and the state's `converged` says so.
        """
        n, m = len(state), self.notation.size
        strain = np.ascontiguousarray(strain, dtype=float)
        heat = np.array(_per_point(np.asarray(temperature, dtype=float), (n,), "temperature"))
        self._check(strain, heat, state, dt)
        sums = 2 * len(self.network.phases) * m if phase_averages else 0
        points = Points(
            strain,
            heat[:, None],
            state.variables,
            np.empty_like(state.variables),
            *(np.empty((n, columns)) for columns in (m, m * m, 1, sums)),
        )
        starts = range(0, len(state.variables), _PACKS_PER_TASK)

        def task(start: int) -> None:
            self._update_some(points, state.rotation, start, float(dt or 0))

        if min(self.threads, len(starts)) > 1:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(task, starts))
        else:
            list(map(task, starts))

        failed = points.converged[:, 0] == 0
        if strict and failed.any():
            raise SolveError(
                f"{failed.sum()} of {n} points found no equilibrium, the first being "
                f"{failed.argmax()}; take a smaller step"
            )
        for result in (points.stress, points.tangent, points.phase_sums):
            result[failed] = np.nan
        averages = self._averages(points.phase_sums, state.rotation) if phase_averages else ()
        new_state = State(points.new_state, ~failed, state.rotation, *averages)
        return points.stress, points.tangent.reshape(n, m, m), new_state

    def _check(self, strain: Array, heat: Array, state: State, dt: float | None) -> None:
        shape = len(state), self.notation.size
        if strain.shape != shape:
            raise InputError(f"the strain must have the shape {shape}, not {strain.shape}")
        if state.variables.shape != (-(-len(state) // WIDTH), self._variables, WIDTH):
            raise InputError("the state belongs to another network or other laws")
        if not state.converged.all():
            raise InputError("the state holds points that did not converge; use the one before it")
        if not (np.isfinite(strain).all() and np.isfinite(heat).all()):
            raise InputError("the strain or the temperature holds NaN or infinity")
        if self.notation.finite and heat.any():
            raise InputError("a temperature needs small-strain laws")
        if (dt is None and self._needs_time) or not (dt or 0) >= 0:
            raise InputError("a law depends on time, so give the step's duration, dt ≥ 0")

    def _update_some(self, points: Points, rotation: Array | None, start: int, dt: float) -> None:
        packs = slice(start, start + _PACKS_PER_TASK)
        rows, m = slice(WIDTH * packs.start, WIDTH * packs.stop), self.notation.size
        some = Points(*(array[packs if array.ndim == 3 else rows] for array in points))
        if rotation is not None:
            some = some._replace(
                strain=np.einsum("nki,nk->ni", rotation[rows], some.strain, order="C")
            )
        memory = work_memory(self._axes, self._tree), np.empty(some.phase_sums.shape[1] * WIDTH)
        # At finite strain, adding the increment to every leaf alike could invert one.
        settings = np.ones(m, dtype=bool), dt, self.notation.finite
        update_points(self._axes, self._tree, self._materials, some, *settings, *memory)
        if rotation is not None:
            Q, tangent = rotation[rows], some.tangent.reshape(-1, m, m)
            some.stress[:] = np.einsum("nik,nk->ni", Q, some.stress)
            tangent[:] = Q @ tangent @ Q.swapaxes(1, 2)

    def _averages(self, sums: Array, rotation: Array | None) -> tuple[Array, ...]:
        """A phase with no leaves has zeros."""
        fractions = np.array([share or 1.0 for share in self.network.fractions.values()])
        means = sums.reshape(len(sums), 2, len(fractions), self.notation.size) / fractions[:, None]
        if rotation is not None:
            means = np.einsum("nik,napk->napi", rotation, means)
        return means[:, 0], means[:, 1]


def _per_point(values: Array, shape: tuple[int, ...], name: str) -> Array:
    if values.shape not in (shape, shape[1:]):
        raise InputError(f"give the {name} once, or for each of the {shape[0]} points")
    return np.broadcast_to(values, shape)
