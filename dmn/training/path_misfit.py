"""How far a network is from an example's curve, with the derivatives of that."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from dmn.alignment import align
from dmn.errors import InputError, blaming
from dmn.examples import Example
from dmn.homogenization import turning_directions
from dmn.kernels.adjoint import Steps, path_derivatives
from dmn.kernels.lanes import WIDTH
from dmn.kernels.path import Trace
from dmn.kernels.point import kernel_axes
from dmn.laws.mixture import Mixture
from dmn.load import history
from dmn.network import Network
from dmn.notation import Array
from dmn.prediction import solver_tree, trace_path
from dmn.training.tree import Draft

_MOST_ROWS = 24
_STRAIN_WEIGHT = 0.5
_OUTLIER = 0.015


class PathMisfit:
    """Differences in what the load does not prescribe, over the curve's largest stress or strain.

    A long curve is averaged over runs of rows, which also smooths a measurement's noise. The sum
    of squares is a mean over the rows, so that every curve counts alike.
    """

    def __init__(self, example: Example, network: Network, mixture: Mixture) -> None:
        self._mixture = mixture
        self._space, self._path, _ = space, path, _ = example.case.loading(network.dim)
        with blaming(example.case.source):
            self._materials = mixture.materials(space.finite)
        time, temperature = history(path)
        controlled = path.strain_controlled.repeat(path.steps, axis=0)
        self._steps = Steps(
            np.vstack([controlled[:1], controlled]), np.diff(time, prepend=0), temperature
        )
        example = example._replace(curve=example.curve.widened(space))
        with blaming(example.name):
            if example.curve.notation != space:
                raise InputError(
                    "the curve differs from its case or the network in dimension, or in small "
                    "against finite strain"
                )
            self._tabulate(example, *self._match(example, network, time))

    def __len__(self) -> int:
        return len(self._targets)

    def solve(self, network: Network) -> tuple[Trace, int]:
        tree = solver_tree(network, self._mixture, self._space)
        return trace_path(tree, self._materials, self._space, self._path, True)

    def residual(self, trace: Trace, done: int) -> Array:
        """What lies beyond a failed step counts as wholly wrong."""
        return np.where(self._last_step < done, self._tempered(trace, done)[0], 1.0)

    def derivatives(self, network: Network, trace: Trace, done: int) -> Array:
        """(parameters, len(self)), by the leaves' weights and the turns of each normal."""
        space = self._space
        derivatives = path_derivatives(
            kernel_axes(space, 1),
            solver_tree(network, self._mixture, space),
            self._materials,
            space.jump_operator(turning_directions(network.normals)),
            self._steps,
            trace,
            np.ascontiguousarray(self._packed[:, : max(done, 1)]),
        )
        slopes = self._tempered(trace, done)[1] * (self._last_step < done)
        return np.nan_to_num(derivatives[:, : len(self)], posinf=0, neginf=0) * slopes

    def _tempered(self, trace: Trace, done: int) -> tuple[Array, Array]:
        """The differences, and their slopes by the response.

        At finite strain they follow Cauchy's loss: where the cell or the network buckles they are
        large and jump, and would stall the fit of all other curves.
        """
        response = np.where(self._steps.controlled, trace.stress[:, -1], trace.strain[:, -1])
        response[done:] = 0
        differences = self._sums @ response.ravel() - self._targets
        if not self._space.finite:
            return differences, np.ones(len(self))
        squares = (differences / self._outlier) ** 2 + 1e-30
        shrink = np.sqrt(np.log1p(squares) / squares)
        return shrink * differences, 1 / (shrink * (1 + squares))

    def _match(self, example: Example, network: Network, time: Array) -> tuple[Array, Array]:
        """The curve's rows that lie on the case's path, and their fractional steps there."""
        curve, space, controlled = example.curve, self._space, self._steps.controlled
        trace, done = self.solve(network)
        rest = np.concatenate([space.undeformed, 0 * space.undeformed, [0, 0]])
        missing = np.full(len(curve), np.nan)
        extras = [curve.extras.get(name, missing)[: len(curve)] for name in ("time", "temperature")]
        given = np.column_stack([curve.strain * space.scale, curve.stress * space.scale, *extras])
        ends = trace.strain[:, -1], trace.stress[:, -1], time, self._steps.temperature
        given, own = given - rest, np.column_stack(ends)[:done] - rest
        # A column is prescribed on some steps; on the others the network stands in for it.
        driven = np.column_stack([controlled, ~controlled, np.ones((len(time), 2), bool)])[:done]
        sizes = np.abs(own * driven).max(axis=0, initial=0)
        sizes[-2] *= "time" in example.case.loading(network.dim).extras
        columns = (sizes > 0) & np.isfinite(given).all(axis=0)
        if not columns.any():
            raise InputError("the curve has no column that its case's load drives; add one")
        given, own = (table[:, columns] / sizes[columns] for table in (given, own))
        rows = np.arange(min(len(given), done))
        gaps = np.abs(given[rows] - own[rows]) * driven[rows][:, columns]
        if len(given) <= len(time) and gaps.max() < 1e-4:
            return np.arange(len(given)), np.arange(len(given), dtype=float)
        rows, places = align(given, own)
        if len(rows) < len(given) / 2:
            raise InputError(
                f"only {len(rows)} of the curve's {len(given)} rows lie on its case's load path; "
                "check the load, and the units"
            )
        return rows, places

    def _tabulate(self, example: Example, rows: Array, places: Array) -> None:
        """Each residual is a weighted sum of the response at the steps, less a target."""
        space, controlled = self._space, self._steps.controlled
        strain, stress = (
            own[rows] * space.scale for own in (example.curve.strain, example.curve.stress)
        )
        sizes = [
            np.nan_to_num(np.abs(own / space.scale)).max()
            for own in (stress, strain - space.undeformed)
        ]
        if min(sizes) == 0:
            raise InputError("the curve's stress or strain is zero throughout")
        lower, upper = np.floor(places).astype(int), np.ceil(places).astype(int)
        values = np.where(controlled[upper], stress, strain)
        weights = np.where(controlled[upper], 1 / sizes[0], _STRAIN_WEIGHT / sizes[1]) / space.scale
        usable = (
            np.isfinite(values) & (controlled[lower] == controlled[upper]) & (places > 0)[:, None]
        )
        loaded = np.flatnonzero(usable.any(axis=1))
        if len(loaded) == 0:
            raise InputError("the curve holds only what its case prescribes; add a response to it")
        runs = np.array_split(loaded, min(len(loaded), _MOST_ROWS))
        sums, targets = [], []
        for run in runs:
            for component in np.flatnonzero(usable[run].any(axis=0)):
                own = run[usable[run, component]]
                weight, share = weights[own, component] / len(own), places[own] - lower[own]
                sums.append(np.zeros(controlled.shape))
                np.add.at(sums[-1][:, component], lower[own], weight * (1 - share))
                np.add.at(sums[-1][:, component], upper[own], weight * share)
                targets.append(weight @ values[own, component])
        table, self._targets = (
            np.array(sums) / len(runs) ** 0.5,
            np.array(targets) / len(runs) ** 0.5,
        )
        self._outlier = _OUTLIER / len(runs) ** 0.5
        self._sums = table.reshape(len(table), -1)
        self._last_step = (table.any(axis=2) * np.arange(len(controlled))).max(axis=1)
        padded = np.pad(table, ((0, -len(table) % WIDTH), (0, 0), (0, 0)))
        self._packed = np.moveaxis(padded.reshape(-1, WIDTH, *controlled.shape), 1, -1).copy()


class MeanPathMisfit:
    """Several curves' misfits as one term, solved on the threads of `pool`."""

    def __init__(self, curves: Sequence[PathMisfit], network: Network, pool: Executor) -> None:
        self._curves, self._pool, self._scale = curves, pool, len(curves) ** -0.5
        self._dim, self._phases = network.dim, network.phases
        self._last: tuple[Draft, Network, list[tuple[Trace, int]]] | None = None

    def residual(self, draft: Draft) -> Array:
        solved = zip(self._curves, self._solve(draft)[1], strict=True)
        return self._scale * np.concatenate([curve.residual(*own) for curve, own in solved])

    def derivatives(self, draft: Draft) -> Array:
        network, solutions = self._solve(draft)
        parts = self._pool.map(
            lambda curve, own: curve.derivatives(network, *own), self._curves, solutions
        )
        return self._scale * np.hstack(list(parts))

    def _solve(self, draft: Draft) -> tuple[Network, list[tuple[Trace, int]]]:
        """The last solution is kept, as an accepted step is linearised next."""
        if self._last is None or self._last[0] is not draft:
            network = Network(self._dim, self._phases, *draft)
            solutions = self._pool.map(lambda curve: curve.solve(network), self._curves)
            self._last = draft, network, list(solutions)
        return self._last[1:]
