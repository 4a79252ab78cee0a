"""How far a network is from an example's curve, with the derivatives of that."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from itertools import repeat
from typing import Any

import numpy as np

from dmn.base.errors import InputError, blaming
from dmn.base.physics import Array
from dmn.data.cases.load import Ramps, anchors, each_step
from dmn.data.comparing.matching import match_rows
from dmn.data.curves.curve import Curve
from dmn.data.examples import Example, in_cell_axes
from dmn.kernels.lanes import WIDTH
from dmn.kernels.system import NewtonOptions, System
from dmn.laws.mixture import Mixture
from dmn.models.interface import Model, system_of
from dmn.models.tree.kernels.adjoint import path_derivatives
from dmn.models.tree.network import Network
from dmn.online.prediction import PathResult, curve_of, trace_path
from dmn.training.fitting.draft import Draft

_CAUCHY_SCALE = 0.015


class PathMisfit:
    """Differences in what the load does not prescribe, over the curve's largest stress or strain.

    A long curve is averaged in groups of rows, which also smooths a measurement's noise. The sum
    of squares is a mean over the rows, so that every curve counts alike.
    """

    def __init__(
        self,
        example: Example,
        network: Model,
        options: NewtonOptions | None = None,
        *,
        mixture: Mixture | None = None,
        most_rows: int = 24,
        strain_weight: float = 0.5,
        pinned: bool = False,
    ) -> None:
        """Misfits that share a `mixture` share the solver's system too. If `pinned`, a ramp that
        changes the control starts from the curve's values, which makes the derivatives exact."""
        example = in_cell_axes(example, network.dim)
        self._mixture = mixture or example.case.mixture_in(network)
        loading, self._options = example.case.loading(network.dim), options or network.effort
        self.physics, self.path = loading.notation, loading.ramps
        self._steps = each_step(self.path)
        with blaming(example.case.source):
            system = self.system(network)
        solution = curve_of(system, self.solve(network), loading)
        example = example._replace(curve=example.curve.widened(self.physics))
        with blaming(example.name):
            rows, places, _ = match_rows(example.curve, solution, example.case)
            if len(rows) == len(solution) and np.array_equal(rows, places):
                # In the same steps, a network that fails early must still meet the later rows.
                rows = places = np.arange(min(len(example.curve), len(self._steps.dt)))
                self.path = _anchored_on(self.path, example.curve)
                self.path = _pinned_to(self.path, example.curve) if pinned else self.path
            if len(rows) < len(example.curve) / 2:
                raise InputError(
                    f"only {len(rows)} of the curve's {len(example.curve)} rows lie on its case's "
                    "load path; check the load, and the units"
                )
            self._tabulate(example, (rows, places), most_rows, strain_weight)

    def __len__(self) -> int:
        return len(self._targets)

    def system(self, network: Model) -> System:
        return system_of(network, self._mixture, self.physics, 1, True)._replace(
            options=self._options
        )

    def solve(self, network: Model) -> PathResult:
        return trace_path(self.system(network), self.path, True)

    def residual(self, solution: PathResult) -> Array:
        """What lies beyond a failed step counts as wholly wrong."""
        return np.where(self._last_step < solution.rows, self._robust_differences(solution)[0], 1.0)

    def derivatives(
        self, network: Network, solution: PathResult, turning_phase: int | None = None
    ) -> Array:
        """The Jacobian (parameters, len(self)) by the parameters of `path_derivatives`."""
        done, system = solution.rows, self.system(network)
        turning = np.flatnonzero(network.leaf_phase == turning_phase)
        system = system._replace(structure=system.structure._replace(turning=turning))
        sums = np.ascontiguousarray(self._packed[:, : max(done, 1)])
        derivatives = path_derivatives(system, self._steps, solution.trace, sums)
        slopes = self._robust_differences(solution)[1] * (self._last_step < done)
        return np.nan_to_num(derivatives[:, : len(self)], posinf=0, neginf=0) * slopes

    def in_windows(self, solution: PathResult, count: int, power: float) -> tuple[Array, Array]:
        """Each window's norm of residuals, and its gradient by the response (windows, steps, m).

        What lies beyond a failed step is left out.
        """
        # The loss's exact slope would make a step without line search overshoot; use its secant.
        differences, _, slopes = self._robust_differences(solution)
        windows = np.arange(len(self)) * count // len(self) == np.arange(count)[:, None]
        parts = differences * (windows & (self._last_step < solution.rows))
        parts = parts[parts.any(axis=1)]
        norms = np.linalg.norm(parts, power, axis=1)
        by_part = np.sign(parts) * np.abs(parts / norms[:, None]) ** (power - 1)
        sums = (by_part * slopes) @ self._sums
        return norms, sums.reshape(-1, *self._steps.controlled.shape)[:, : solution.rows]

    @cached_property
    def _packed(self) -> Array:
        padded = np.pad(self._sums, ((0, -len(self) % WIDTH), (0, 0)))
        return np.moveaxis(padded.reshape(-1, WIDTH, *self._steps.controlled.shape), 1, -1).copy()

    def _robust_differences(self, solution: PathResult) -> tuple[Array, Array, Array]:
        """The differences under a robust loss, and their tangents and secants by the plain ones.

        At finite strain they follow Cauchy's loss: where the cell or the network buckles they are
        large and jump, and would stall the fit of all other curves.
        """
        trace = solution.trace
        response = np.where(self._steps.controlled, trace.stress[:, -1], trace.strain[:, -1])
        response[solution.rows :] = 0
        differences = self._sums @ response.ravel() - self._targets
        if not self.physics.finite:
            return differences, *np.ones((2, len(self)))
        squares = (differences / self._outlier) ** 2 + 1e-30
        shrink = np.sqrt(np.log1p(squares) / squares)
        return shrink * differences, 1 / (shrink * (1 + squares)), shrink

    def _tabulate(
        self, example: Example, match: tuple[Array, Array], most_rows: int, strain_weight: float
    ) -> None:
        """Each residual is a weighted sum of the response at the steps, less a target."""
        physics, controlled, (rows, places) = self.physics, self._steps.controlled, match
        curve, scale = example.curve, physics.scale
        strain, stress = curve.strain[rows] * scale, curve.stress[rows] * scale
        responses = stress, strain - physics.undeformed
        sizes = [np.nan_to_num(np.abs(response / scale)).max() for response in responses]
        if min(sizes) == 0:
            raise InputError("the curve's stress or strain is zero throughout")
        lower, upper = np.floor(places).astype(int), np.ceil(places).astype(int)
        values = np.where(controlled[upper], stress, strain)
        weights = np.where(controlled[upper], 1 / sizes[0], strain_weight / sizes[1]) / scale
        same_control = controlled[lower] == controlled[upper]
        usable = np.isfinite(values) & same_control & (places > 0)[:, None]
        loaded = np.flatnonzero(usable.any(axis=1))
        if len(loaded) == 0:
            raise InputError("the curve holds only what its case prescribes; add a response to it")
        groups = np.array_split(loaded, min(len(loaded), most_rows))
        sums, targets = [], []
        for group in groups:
            for component in np.flatnonzero(usable[group].any(axis=0)):
                used = group[usable[group, component]]
                weight, share = weights[used, component] / len(used), places[used] - lower[used]
                sums.append(np.zeros(controlled.shape))
                np.add.at(sums[-1][:, component], lower[used], weight * (1 - share))
                np.add.at(sums[-1][:, component], upper[used], weight * share)
                targets.append(weight @ values[used, component])
        root = len(groups) ** 0.5
        table, self._targets = np.array(sums) / root, np.array(targets) / root
        self._outlier = _CAUCHY_SCALE / root
        self._sums = table.reshape(len(table), -1)
        self._last_step = (table.any(axis=2) * np.arange(len(controlled))).max(axis=1)


def _anchored_on(path: Ramps, curve: Curve) -> Ramps:
    """Start increments from the curve's values, as the derivatives cannot follow the tree's."""
    steps = np.minimum(anchors(path)[0][path.steps.cumsum()], len(curve) - 1)
    strain, stress = (np.take_along_axis(array, steps, 0) for array in (curve.strain, curve.stress))
    values = np.where(path.strain_controlled, strain, stress) * curve.notation.scale
    target = path.target + path.anchored * np.nan_to_num(values)
    return path._replace(target=target, anchored=path.anchored * np.isnan(values))


def _pinned_to(path: Ramps, curve: Curve) -> Ramps:
    """Where the control changes, the first step becomes a ramp of its own, to the curve's row."""
    ramps, row = [], 0
    ramp: Any
    for index, ramp in enumerate(map(Ramps._make, zip(*path, strict=True))):
        changes = (ramp.strain_controlled != path.strain_controlled[max(index - 1, 0)]).any()
        if changes and ramp.steps > 1 and row + 1 < len(curve):
            values = np.where(ramp.strain_controlled, curve.strain[row + 1], curve.stress[row + 1])
            if np.isfinite(values).all() and not ramp.anchored.any():
                before, share = path.temperature[index - 1], 1 / ramp.steps
                rise, time = before + share * (ramp.temperature - before), share * ramp.duration
                target = values * curve.notation.scale
                ramps.append(ramp._replace(steps=1, target=target, duration=time, temperature=rise))
                ramp = ramp._replace(steps=ramp.steps - 1, duration=ramp.duration - time)
                row += 1
        ramps.append(ramp)
        row += ramp.steps
    return Ramps(*map(np.array, zip(*ramps, strict=True)))


class MeanPathMisfit:
    """Several curves' misfits as one term, solved on the threads of `pool` if there is one."""

    def __init__(
        self,
        curves: Sequence[PathMisfit],
        network: Network,
        pool: Executor | None,
        turning_phase: int | None = None,
    ) -> None:
        self._derivatives = partial(PathMisfit.derivatives, turning_phase=turning_phase)
        self._curves, self._scale = curves, len(curves) ** -0.5
        self._map: Any = map if pool is None else pool.map
        self._dim, self._phases = network.dim, network.phases
        self._last: tuple[Draft, Network, list[PathResult]] | None = None

    def residual(self, draft: Draft) -> Array:
        solved = zip(self._curves, self._solve(draft)[1], strict=True)
        return self._scale * np.concatenate([curve.residual(result) for curve, result in solved])

    def derivatives(self, draft: Draft) -> Array:
        network, solutions = self._solve(draft)
        parts = self._map(self._derivatives, self._curves, repeat(network), solutions)
        return self._scale * np.hstack(list(parts))

    def _solve(self, draft: Draft) -> tuple[Network, list[PathResult]]:
        """The last solution is kept, as an accepted step is linearised next."""
        if self._last is None or self._last[0] is not draft:
            network = Network(self._dim, self._phases, *draft)
            solutions = self._map(lambda curve: curve.solve(network), self._curves)
            self._last = draft, network, list(solutions)
        return self._last[1:]
