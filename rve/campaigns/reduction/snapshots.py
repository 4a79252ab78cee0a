"""The DNS that a coupled network is built from and tested on, as files in a folder.

A path is NAME.toml and NAME.csv, as in `rve paths`, with its fields in NAME.npz.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np
from threadpoolctl import threadpool_limits

from dmn.base.disk.arrays import read_arrays, write_arrays
from dmn.base.errors import InputError, SolveError
from dmn.base.physics import Array, mechanics, symmetric
from dmn.base.sources import digest
from dmn.data.cases.case import Case
from dmn.data.curves.curve import Curve
from dmn.data.examples import Example, RandomWalk, example_name
from rve.campaigns.design.path_design import Reach
from rve.campaigns.design.walks import Stream, outermost_walks, random_walks
from rve.campaigns.dns_errors import Estimate
from rve.campaigns.paths import as_run, path_job
from rve.campaigns.reduction.quadrature_sample import QuadratureSample
from rve.campaigns.revision import place_of
from rve.campaigns.store import Job
from rve.cells.cell import Cell
from rve.dns.linear import LinearProblem, mixture_of
from rve.dns.locking import averaged_for, keeps_volume
from rve.dns.nodal import node_order
from rve.dns.nonlinear import Method, simulate
from rve.dns.operator import Phases
from rve.dns.output.fields import Snapshot
from rve.dns.solvers import chosen_solver

_BUILDING_SAMPLES, _TESTING_SAMPLES = 5, 8
"""For each case. The first has the case's own phases."""
_DECADES, _ANISOTROPY = 0.3, 0.05
_TESTS_WITH_FIELDS = 6


class DnsSetup(NamedTuple):
    """How the cell is solved."""

    cell: Cell
    degree: int | None
    solver: str
    seed: int
    slack: float = 0.0
    """A reduction sets it by its target."""
    dilatation: str = "auto"

    @property
    def method(self) -> Method:
        return Method(self.degree, self.solver, self.dilatation, self.slack)


class Linear(NamedTuple):
    phases: Array
    stiffness: Array
    file: Path


def read_part(file: Path, name: str) -> Array:
    """One array of a file that may be large."""
    try:
        with np.load(file, allow_pickle=False) as arrays:
            return np.asarray(arrays[name])
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise InputError(f"{file}: is missing or damaged; run the command again") from None


class Snapshots:
    """Of one case."""

    def __init__(
        self,
        source: DnsSetup,
        case: Case,
        reach: Reach,
        folder: Path,
        probe: Callable[[], QuadratureSample],
    ) -> None:
        """`folder` is for the paths to build on. The tests have one beside it."""
        self.source, self.case, self.reach, self._folder = source, case, reach, folder
        self.name = folder.name.partition("-")[0]
        self.mixture, self.probe = mixture_of(source.cell, case), probe

    @cached_property
    def dns_errors(self) -> Estimate:
        source, folder = self.source, self._folder.parent
        return Estimate.of(
            self._fingerprint, self.case, self.reach, source.cell.dim, source.method, folder
        )

    def error_jobs(self) -> list[Job]:
        return self.dns_errors.jobs(lambda: self.source.cell, self.source.method)

    def walks(self, stream: Stream, count: int, scales: Array | float = 1.0) -> list[Case]:
        dim, seed = self.source.cell.dim, self.source.seed
        if not count:
            return []
        # Rubber's fields depend on the strain alone, so no history needs to be shown.
        elastic = self.case.finite and not any(self.mixture.variables)
        outermost = elastic and stream in (Stream.FIELDS, Stream.LESSONS)
        design = outermost_walks if outermost else random_walks
        return design(self.case, dim, scales * self.reach.strain, count, seed, stream)

    def path_jobs(self, stream: Stream, count: int) -> list[Job]:
        jobs = []
        for index, (file, case) in enumerate(self._paths(stream, count)):
            job = path_job(partial(self._simulate, stream, index, file), case, file)
            has_fields = stream == Stream.FIELDS or index < _TESTS_WITH_FIELDS
            jobs.append(job._replace(files=job.files + (self.fields(stream, index),) * has_fields))
        return jobs

    def examples(self, stream: Stream, count: int) -> list[Example]:
        kind = RandomWalk if stream == Stream.TESTS else Example
        return [
            kind(
                example_name(file),
                as_run(case, file),
                Curve.load(file.with_suffix(".csv")),
                self._fingerprint,
            )
            for file, case in self._paths(stream, count)
        ]

    def fields(self, stream: Stream, index: int) -> Path:
        return self._file(stream, index).with_suffix(".npz")

    def fields_of_tests(self, count: int) -> Iterator[tuple[Example, dict[str, Array]]]:
        """Some of the tests, with their last step's fields by element."""
        for index, example in enumerate(
            self.examples(Stream.TESTS, min(count, _TESTS_WITH_FIELDS))
        ):
            yield example, read_arrays(self.fields(Stream.TESTS, index))

    def sample_jobs(self, stream: Stream) -> list[Job]:
        files = [self._sample_file(stream, index) for index in range(self._sample_count(stream))]
        return [Job((own,), partial(self._relax, stream, i, own)) for i, own in enumerate(files)]

    def samples(self, stream: Stream) -> list[Linear]:
        files = [self._sample_file(stream, index) for index in range(self._sample_count(stream))]
        return [
            Linear(self._phases(stream, index), read_part(file, "stiffness"), file)
            for index, file in enumerate(files)
        ]

    @cached_property
    def _fingerprint(self) -> str:
        return self.source.cell.fingerprint()

    def _file(self, stream: Stream, index: int) -> Path:
        folder = self._folder.with_name(f"{self.name}-{stream.name.lower()}")
        return folder / f"path-{index + 1:03}.toml"

    def _paths(self, stream: Stream, count: int) -> list[tuple[Path, Case]]:
        return [(self._file(stream, i), own) for i, own in enumerate(self.walks(stream, count))]

    def _simulate(self, stream: Stream, index: int, file: Path, case: Case) -> Curve:
        cell = self.source.cell
        physics, fields = case.loading(cell.dim).notation, list[Array]()
        last: list[Snapshot] = []

        def observe(step: int, snapshot: Snapshot) -> None:
            last[:] = [snapshot]
            if stream == Stream.FIELDS:
                # A path may start again.
                fields[step:] = [snapshot.fluctuation.astype(np.float32)]

        def save(curve: Curve) -> None:
            if stream == Stream.FIELDS:
                nodal = np.array(fields[: len(curve)])
                if physics.finite:
                    nodal = nodal @ np.linalg.inv(physics.to_tensor(curve.strain)).swapaxes(
                        1, 2
                    ).astype("f4")
                self._save(file.with_suffix(".npz"), nodal, last[0].places)
            elif index < _TESTS_WITH_FIELDS:
                own = {
                    name: getattr(last[0], name).astype("f4")
                    for name in ("strain", "stress", "state")
                }
                write_arrays(file.with_suffix(".npz"), own)

        try:
            curve = simulate(cell, case, observe=observe, **self.source.method._asdict())
        except SolveError as error:
            if error.curve is not None and len(error.curve):
                save(error.curve)
            raise
        save(curve)
        return curve

    def _save(self, file: Path, nodal: Array, places: Array, **more: Array) -> None:
        """With `more`, the fields are those of a linear sample."""
        probe = self.probe()
        nodal = nodal[:, node_order(probe.mesh, places)].astype(np.float32, copy=False)
        strain = np.array(
            [probe.strain(own, linear=bool(more)).astype(np.float32) for own in nodal]
        )
        write_arrays(file, {"nodal": nodal, "strain": strain, **more})

    def _sample_count(self, stream: Stream) -> int:
        return _BUILDING_SAMPLES if stream == Stream.FIELDS else _TESTING_SAMPLES

    def _sample_file(self, stream: Stream, index: int) -> Path:
        return self._file(stream, 0).with_name(f"sample-{index + 1:03}.npz")

    def _phases(self, stream: Stream, index: int) -> Array:
        """The case's own, or each scaled and turned a little anisotropic."""
        own = self.mixture.stiffness
        if (stream, index) == (Stream.FIELDS, 0):
            return own
        rng = np.random.default_rng([self.source.seed, stream, index, 1])
        factor = np.linalg.cholesky(own) @ (
            np.eye(own.shape[1]) + _ANISOTROPY * rng.normal(size=own.shape)
        )
        scale = 10 ** rng.uniform(-_DECADES, _DECADES, (len(own), 1, 1))
        return symmetric(scale * factor @ factor.swapaxes(1, 2))

    @cached_property
    def _problem(self) -> LinearProblem:
        """With the same elements as the paths or, at finite strain, the nearest ones."""
        cell, (degree, solver, dilatation, _) = self.source.cell, self.source.method
        averaged = averaged_for(cell, degree, dilatation, self.mixture, self.mixture.physics)
        return LinearProblem(cell, degree, solver, averaged)

    def _relax(self, stream: Stream, index: int, file: Path) -> None:
        phases = Phases(self._phases(stream, index), voids=~self.mixture.solid, repeated=True)
        with threadpool_limits(1):
            mesh, relaxed = self._problem.solve(phases)
        if stream != Stream.FIELDS:
            write_arrays(file, {"stiffness": relaxed.stiffness})
            return
        # Under unit strains along these, the soft directions show apart from the stiff ones.
        axes = np.linalg.eigh(relaxed.stiffness)[1]
        # Their signs are round-off's, unless they are given a rule.
        axes *= np.where(np.cos(np.arange(len(axes))) @ axes < 0, -1, 1)
        nodal = np.array([mesh.to_places(relaxed.fluctuation(own)) for own in axes.T])
        self._save(file, nodal, mesh.places, stiffness=relaxed.stiffness)


def gather_snapshots(
    source: DnsSetup, cases: Sequence[tuple[Case, Reach]], folder: Path
) -> list[list[Snapshots]]:
    """By regime, small strain first. Of cases with the same laws and pace, the farthest serves."""
    cell, farthest = source.cell, dict[str, tuple[Case, Reach]]()
    for case, reach in sorted(cases, key=lambda own: own[1].strain):
        _, path, extras = case.loading(cell.dim)
        pace = [sorted(set(own.tolist())) for own in (path.duration, path.temperature)] * bool(
            extras
        )
        farthest[json.dumps([case.finite, Case(case.laws).fingerprint(), pace])] = case, reach
    regimes = [
        [(key, *farthest[key]) for key in sorted(farthest) if farthest[key][0].finite == own]
        for own in (False, True)
    ]
    return [_of_one_regime(source, own, folder) for own in regimes if own]


def _of_one_regime(
    source: DnsSetup, cases: list[tuple[str, Case, Reach]], folder: Path
) -> list[Snapshots]:
    """They share a probe."""
    cell, physics = source.cell, mechanics(source.cell.dim, cases[0][1].finite)
    mixtures = [mixture_of(cell, case) for _, case, _ in cases]
    solid = np.any([own.solid for own in mixtures], axis=0)
    each = [averaged_for(cell, source.degree, source.dilatation, own, physics) for own in mixtures]
    averaged = tuple(any(own) or own[0] for own in zip(*each, strict=True))
    dns = source.degree, averaged, chosen_solver(*source[:3])
    # The folders of earlier releases are named by this alone.
    isochoric = any(bool(keeps_volume(own, physics).any()) for own in mixtures)
    element = isochoric if source.dilatation == "full" else averaged
    probe = cache(partial(QuadratureSample, cell, physics, solid, dns))

    def place(reach: Reach, key: str) -> Path:
        inputs = [key, f"{reach.strain:.9g}", solid.tolist(), element, source.slack]
        return folder / f"{digest(inputs)[:8]}-{Stream.FIELDS.name.lower()}"

    return [
        Snapshots(source, case, reach, place_of(case, partial(place, reach)), probe)
        for _, case, reach in cases
    ]
