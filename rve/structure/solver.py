"""Newton's method for a part, in load steps that are cut where they fail."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

from rve.dns.fem import compat  # isort: skip

import numpy as np
from dolfinx import fem

from dmn.base.console import Progress, no_progress, note_once, progress_bar
from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array
from dmn.online.kernels.cutting import (
    CutbackLimits,
    Substeps,
    after_substep,
    exhausted,
    next_length,
)
from rve.dns.locking import check_dilatation
from rve.mpi import MPI
from rve.structure.cracking import CoarseOnset, Cracking
from rve.structure.equations import Equations, indicators
from rve.structure.fields import field_series
from rve.structure.material import QuadratureMaterial


class _Tuning(NamedTuple):
    most_iterations: int = 30
    patience: int = 8
    """A substep is cut once so many iterations in a row bring no smaller correction."""
    cutback: CutbackLimits = CutbackLimits(2.0**-8, 16)
    quiet_seconds: float = 3.0


_TUNING = _Tuning()


class Force(NamedTuple):
    """A support's total force, in place of its displacement. Its nodes move together."""

    value: float


class History(NamedTuple):
    """A row for the start and for each step, and a column for each support."""

    displacements: Array
    reactions: Array


class DisplacementSolver:
    """Newton's method for materials whose supports are moved, or loaded by forces.

    `supports` are index arrays into `u.x.array`, such as `support` gives. `load` is a UFL form of
    dead loads, such as a traction's virtual work; change its constants between the steps. With
    `dilatation` "mean" the elements do not lock, with "full" they are the plain ones, and "auto" is
    "mean" for a nearly incompressible composite. All methods are collective.
    """

    def __init__(
        self,
        materials: Sequence[QuadratureMaterial],
        u: Any,
        supports: Sequence[Array],
        *,
        load: Any = None,
        dilatation: str = "auto",
    ) -> None:
        check_dilatation(dilatation)
        self._materials, self._u, self._comm = materials, u, u.function_space.mesh.comm
        self._averaged = [found for m in materials if (found := m.choose_dilatation(dilatation))]
        if any(elements.locks for elements in self._averaged):
            warnings.warn("linear triangles and tetrahedra lock here; use degree 2", stacklevel=2)
        self._internal = compat.compile_form(sum(material.residual for material in materials))
        self._load = None if load is None else fem.form(load)
        jacobian = sum(material.jacobian for material in materials)
        symmetric = all(material.composite.symmetric for material in materials)
        fixed = np.unique(np.concatenate(supports))
        self._equations = Equations(jacobian, u.function_space, fixed, symmetric)
        self._supports = indicators(supports, self._equations.size)
        self._counts = self._summed(self._supports.sum(axis=1))
        if not self._counts.all():
            raise InputError(f"support {self._counts.argmin()} has no nodes; check its position")
        self._external = np.zeros(self._equations.size)
        self._softening = [material for material in materials if material.composite.softens]

    def solve(
        self, displacements: Sequence[float | Force], tolerance: float = 1e-9, **options: Any
    ) -> list[float]:
        """Move or load the supports as given, and commit. Returns the corrections' relative sizes.

        `options` go to `Composite.update`. A step that fails is cut, with a line on stderr. If that
        fails too, this raises SolveError, and the part is as it was.
        """
        forced = np.array([isinstance(given, Force) for given in displacements])
        end = np.array([x.value if isinstance(x, Force) else x for x in displacements], float)
        self._check(forced, end)
        start = np.where(forced, self._reactions(), self._displacements())
        loads = (
            self._external,
            self._external if self._load is None else self._equations.vector(self._load),
        )
        before = last = self._saved()
        substeps, sizes = Substeps(), list[float]()
        while substeps.position < 1:
            share = substeps.position + (length := next_length(substeps, 1))
            self._external = (1 - share) * loads[0] + share * loads[1]
            # What is left of the step is ramped from the last substep's temperature.
            part = options | ({"dt": length * options["dt"]} if options.get("dt") else {})
            heating = length / (1 - substeps.position)
            try:
                target = (1 - share) * start + share * end
                equilibrate = partial(self._equilibrate, forced, target, tolerance, heating, **part)
                sizes += (
                    self._cracking(equilibrate).solve(length) if self._softening else equilibrate()
                )
                self._commit()
                substeps, last = after_substep(substeps, 1, True), self._saved()
            except CoarseOnset:
                substeps = substeps._replace(substep=length / 2)
                self._restore(last)
            except SolveError as error:
                substeps = after_substep(substeps, 1, False)
                self._restore(before if (failed := exhausted(substeps, _TUNING.cutback)) else last)
                if failed:
                    raise SolveError(
                        f"the structure found no equilibrium beyond {substeps.position:.0%} of the "
                        f"step, even in smaller steps: {error}"
                    ) from None
                if not self._softening:
                    note_once(f"Cutting the step to {substeps.substep:.3g} of its length: {error}")
        return sizes

    def follow(
        self,
        steps: Sequence[Sequence[float | Force]],
        *,
        dt: Any = None,
        temperature: Any = 0.0,
        fields: PathLike | None = None,
        progress: Progress | None = None,
        tolerance: float = 1e-9,
    ) -> History:
        """`solve` each row of `steps`. `dt` and `temperature` are given once, or for each step.

        `fields` is a .pvd file, for the displacement and Cauchy's stress at every step. By default
        the progress is shown on stderr.
        """
        if {np.shape(dt), np.shape(temperature)} - {(), (len(steps),)}:
            raise InputError(f"give dt and the temperature once, or for each of {len(steps)} steps")
        durations, rises = (np.broadcast_to(x, len(steps)).tolist() for x in (dt, temperature))
        shown = progress is None and self._comm.rank == 0
        bar = (
            progress_bar("Load steps", _TUNING.quiet_seconds)
            if shown
            else nullcontext(progress or no_progress)
        )
        rows, time = [(self._displacements(), self._reactions())], 0.0
        with bar as report, field_series(fields, self._u, self._materials) as write:
            write(time)
            for targets, duration, rise in zip(steps, durations, rises, strict=True):
                self.solve(targets, tolerance, dt=duration, temperature=rise)
                rows.append((self._displacements(), self._reactions()))
                # A series needs distinct times, so a step without a duration counts as one.
                write(time := time + (duration or 1.0))
                report(len(rows) - 1, len(steps))
        return History(*np.swapaxes(rows, 0, 1))

    def reaction(self, support: int) -> float:
        """The total force on one support."""
        return float(self._reactions()[support])

    def displacement(self, support: int) -> float:
        """The mean displacement of one support."""
        return float(self._displacements()[support])

    def _check(self, forced: Array, end: Array) -> None:
        if end.shape != self._counts.shape or not np.isfinite(end).all():
            raise InputError(
                f"give a displacement or a Force for each of {len(self._counts)} supports"
            )
        shared = self._summed(self._supports @ self._supports.sum(axis=0)) > self._counts
        if (forced & shared).any():
            raise InputError(
                f"support {(forced & shared).argmax()} has a force, but shares nodes with another"
            )

    def _equilibrate(
        self,
        forced: Array,
        target: Array,
        tolerance: float,
        heating: float,
        /,
        **options: Any,
    ) -> list[float]:
        u, sizes = self._u.x.array[: self._equations.size], list[float]()
        start = u.copy()
        for _ in range(_TUNING.most_iterations):
            for material in self._materials:
                rise = material.temperature + heating * (
                    options.get("temperature", 0.0) - material.temperature
                )
                material.update(**options | {"temperature": rise})
            if sizes and sizes[-1] < tolerance:
                return sizes
            u += (step := self._step(forced, target))
            self._u.x.scatter_forward()
            change, size = (
                self._comm.allreduce(np.nan_to_num(np.abs(x), nan=np.inf).max(initial=0), MPI.MAX)
                for x in (step, np.append(u, start))
            )
            sizes.append(float(change / (size or 1)))
            if not change < 1e100 or len(sizes) - np.argmin(sizes) > _TUNING.patience:
                break
        raise SolveError("Newton's method did not converge")

    def _cracking(self, equilibrate: Callable[..., list[float]]) -> Cracking:
        u = self._u.x.array[: self._equations.size]
        start = u.copy()

        def destabilize() -> bool:
            damaged = any((m.trial.damage > m.state.damage).any() for m in self._softening)
            mode = (
                self._equations.unstable_mode() if self._comm.allreduce(damaged, MPI.LOR) else None
            )
            if mode is not None:
                u[:] += mode * self._comm.allreduce(np.abs(u - start).max(initial=0), MPI.MAX)
                self._u.x.scatter_forward()
            return mode is not None

        def checkpoint() -> Callable[[], None]:
            return partial(self._restore, self._saved())

        return Cracking(
            self._softening, self._comm, equilibrate, destabilize, checkpoint, self._commit
        )

    def _commit(self) -> None:
        for material in self._materials:
            material.commit()

    def _step(self, forced: Array, target: Array) -> Array:
        """A support under a force moves as far as makes its linearised reaction that force."""
        equations, u = self._equations, self._u.x.array[: self._equations.size]
        equations.assemble((part.nodes, part.element_matrices()) for part in self._averaged)
        residual, imposed = self._residual(), np.zeros(len(u))
        for marks, value in zip(self._supports[~forced], target[~forced], strict=True):
            imposed = np.where(marks, value - u, imposed)
        step = equations.solve(-residual, imposed)
        if not forced.any():
            return step
        loaded = self._supports[forced]
        moves = np.array([equations.solve(0 * u, marks) for marks in loaded])
        stiffness = self._summed(loaded @ np.transpose([*map(equations.times, moves)]))
        missing = target[forced] - self._summed(loaded @ (residual + equations.times(step)))
        try:
            return step + np.linalg.solve(stiffness, missing) @ moves
        except np.linalg.LinAlgError:
            raise SolveError("nothing resists a support's force") from None

    def _residual(self) -> Array:
        return self._equations.vector(self._internal) - self._external

    def _reactions(self) -> Array:
        return self._summed(self._supports @ self._residual())

    def _displacements(self) -> Array:
        return self._summed(self._supports @ self._u.x.array[: self._equations.size]) / self._counts

    def _summed(self, local: Array) -> Array:
        return np.asarray(self._comm.allreduce(local))

    def _saved(self) -> tuple[Any, ...]:
        return self._u.x.array.copy(), self._external, [m.saved() for m in self._materials]

    def _restore(self, saved: tuple[Any, ...]) -> None:
        self._u.x.array[:], self._external, states = saved
        for material, state in zip(self._materials, states, strict=True):
            material.restore(state)
