"""The DNS results that a coupled network is built from and tested on, as files in a folder.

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
from dmn.data.examples import Example, RandomPath
from dmn.laws.viscosity import relaxation_times
from rve.campaigns.design.path_design import Reach
from rve.campaigns.design.random_paths import Stream, outermost_paths, random_load_paths
from rve.campaigns.dns_errors import Estimate
from rve.campaigns.paths import examples_of, path_job
from rve.campaigns.reduction.pressures import mean_stress, remainder_for
from rve.campaigns.reduction.quadrature_sample import QuadratureSample
from rve.campaigns.revision import results_path
from rve.campaigns.store import Job
from rve.cells.cell import Cell
from rve.dns.dynamic import spread_out
from rve.dns.linear import LinearProblem, mixture_of
from rve.dns.locking import averaged_for, keeps_volume
from rve.dns.nodal import node_order
from rve.dns.nonlinear import Method, simulate
from rve.dns.operator import Phases
from rve.dns.output.fields import Snapshot
from rve.dns.solvers import chosen_solver


class _Tuning(NamedTuple):
    building_samples: int = 5
    """The linear samples to build on, for each case. The first has the case's own stiffness."""
    testing_samples: int = 8
    """The linear samples that measure the elastic error, for each case."""
    decades: float = 0.3
    """A sample scales each phase's stiffness by up to so many decades either way."""
    anisotropy: float = 0.05
    """The relative size of the random change in each phase's Cholesky factor."""
    relaxation_spacing: float = 1.0
    """Further samples follow a Prony series, to within this of each modulus's logarithm."""
    tests_with_fields: int = 6
    """So many tests keep their last fields, to measure the error of recovered fields."""


_TUNING = _Tuning()


class DnsSetup(NamedTuple):
    """How the cell is solved."""

    cell: Cell
    degree: int | None
    solver: str
    seed: int
    slack: float = 0.0
    """A reduction chooses the slack from its target."""
    dilatation: str = "auto"

    @property
    def method(self) -> Method:
        return Method(self.degree, self.solver, self.dilatation, self.slack)


class LinearSample(NamedTuple):
    phases: Array
    stiffness: Array
    file: Path
    exact: bool
    """Whether the phases are the case's, at some frequency, and not perturbed."""


def read_part(file: Path, name: str) -> Array:
    """Read only one array, since the file may be large."""
    try:
        with np.load(file, allow_pickle=False) as arrays:
            return np.asarray(arrays[name])
    except (OSError, ValueError, KeyError, EOFError, BadZipFile):
        raise InputError(f"{file}: is missing or damaged; run the command again") from None


class Snapshots:
    """The DNS paths and linear samples of one case."""

    def __init__(
        self,
        setup: DnsSetup,
        case: Case,
        reach: Reach,
        folder: Path,
        quadrature: Callable[[], QuadratureSample],
        remainder: Array | None = None,
    ) -> None:
        """`folder` holds the paths to build on. The tests have a folder beside it.

        With a `remainder`, the network is to have modes of the pressure, so that is saved too.
        """
        self.remainder = remainder
        self.setup, self.case, self.reach, self._folder = setup, case, reach, folder
        self.name = folder.name.partition("-")[0]
        self.mixture, self.quadrature = mixture_of(setup.cell, case), quadrature

    @cached_property
    def dns_errors(self) -> Estimate:
        dim, method, folder = self.setup.cell.dim, self.setup.method, self._folder.parent
        return Estimate.of(self._fingerprint, self.case, self.reach, dim, method, folder)

    def error_jobs(self) -> list[Job]:
        return self.dns_errors.jobs(lambda: self.setup.cell, self.setup.method)

    def loads(self, stream: Stream, count: int, scales: Array | float = 1.0) -> list[Case]:
        dim, seed = self.setup.cell.dim, self.setup.seed
        if not count:
            return []
        # Rubber's fields depend on the strain alone, so the paths need no variety of histories.
        elastic = self.case.finite and not any(self.mixture.variables)
        outermost = elastic and stream in (Stream.FIELDS, Stream.SYNTHETIC)
        design = outermost_paths if outermost else random_load_paths
        case = self.case if stream == Stream.TESTS else self.uncut
        return design(case, dim, scales * self.reach.strain, count, seed, stream)

    @cached_property
    def uncut(self) -> Case:
        """The case, with no step cut for accuracy. That is several times as fast, and does no harm
        to a fit, in which both models take the same steps."""
        if not self.case.laws.time_dependent:
            return self.case
        return self.case.with_load(
            [ramp.model_copy(update={"tolerance": 0.0}) for ramp in self.case.segments]
        )

    def path_jobs(self, stream: Stream, count: int) -> list[Job]:
        jobs = []
        for index, (file, case) in enumerate(self._paths(stream, count).items()):
            job = path_job(partial(self._simulate, stream, index, file), case, file)
            has_fields = stream == Stream.FIELDS or index < _TUNING.tests_with_fields
            jobs.append(job._replace(files=job.files + (self.fields(stream, index),) * has_fields))
        return jobs

    def examples(self, stream: Stream, count: int) -> list[Example]:
        kind = RandomPath if stream == Stream.TESTS else Example
        return examples_of(self._paths(stream, count), kind, self._fingerprint)

    def fields(self, stream: Stream, index: int) -> Path:
        return self._file(stream, index).with_suffix(".npz")

    def fields_of_tests(self, count: int) -> Iterator[tuple[Example, dict[str, Array]]]:
        """Some of the tests, with their last step's fields by element."""
        examples = self.examples(Stream.TESTS, min(count, _TUNING.tests_with_fields))
        for index, example in enumerate(examples):
            yield example, read_arrays(self.fields(Stream.TESTS, index))

    def sample_jobs(self, stream: Stream) -> list[Job]:
        files = enumerate(self._sample_files(stream))
        return [Job((file,), partial(self._solve_sample, stream, i, file)) for i, file in files]

    def samples(self, stream: Stream) -> list[LinearSample]:
        return [
            LinearSample(
                self._phases(stream, index),
                read_part(file, "stiffness"),
                file,
                self._is_exact(stream, index),
            )
            for index, file in enumerate(self._sample_files(stream))
        ]

    @cached_property
    def _fingerprint(self) -> str:
        return self.setup.cell.fingerprint()

    def _file(self, stream: Stream, index: int) -> Path:
        folder = self._folder.with_name(f"{self.name}-{stream.name.lower()}")
        return folder / f"path-{index + 1:03}.toml"

    def _paths(self, stream: Stream, count: int) -> dict[Path, Case]:
        return {self._file(stream, i): case for i, case in enumerate(self.loads(stream, count))}

    def _simulate(self, stream: Stream, index: int, file: Path, case: Case) -> Curve:
        cell = self.setup.cell
        physics, fields = case.loading(cell.dim).notation, list[Array]()
        last, pressures = list[Snapshot](), list[Array]()

        def observe(step: int, snapshot: Snapshot) -> None:
            last[:] = [snapshot]
            if stream == Stream.FIELDS:
                # The solver may restart the path, which discards the later steps.
                fields[step:] = [snapshot.fluctuation.astype(np.float32)]
                if self.remainder is not None:
                    means = (physics.scale * field for field in (snapshot.strain, snapshot.stress))
                    pressures[step:] = [mean_stress(physics, *means)[self.quadrature().element]]

        def save(curve: Curve) -> None:
            if stream == Stream.FIELDS:
                nodal = np.array(fields[: len(curve)])
                if physics.finite:
                    inverse = np.linalg.inv(physics.to_tensor(curve.strain))
                    nodal = nodal @ inverse.swapaxes(1, 2).astype("f4")
                self._save(file.with_suffix(".npz"), nodal, last[0].places, pressures[: len(curve)])
            elif index < _TUNING.tests_with_fields:
                names = "strain", "stress", "state"
                arrays = {name: getattr(last[0], name).astype("f4") for name in names}
                write_arrays(file.with_suffix(".npz"), arrays)

        try:
            curve = simulate(cell, case, observe=observe, **self.setup.method._asdict())
        except SolveError as error:
            if error.curve is not None and len(error.curve):
                save(error.curve)
            raise
        save(curve)
        return curve

    def _save(
        self, file: Path, nodal: Array, places: Array, pressures: list[Array], **more: Array
    ) -> None:
        """Only a linear sample passes `more` arrays, and its strain is linearised."""
        sample = self.quadrature()
        nodal = nodal[:, node_order(sample.mesh, places)].astype(np.float32, copy=False)
        strain = np.array([sample.strain(u, linear=bool(more)).astype(np.float32) for u in nodal])
        more |= {"pressure": np.array(pressures, np.float32)} if pressures else {}
        write_arrays(file, {"nodal": nodal, "strain": strain, **more})

    def _sample_files(self, stream: Stream) -> list[Path]:
        building = _TUNING.building_samples + len(self._relaxing)
        count = building if stream == Stream.FIELDS else _TUNING.testing_samples
        return [self._file(stream, 0).with_name(f"sample-{i + 1:03}.npz") for i in range(count)]

    @cached_property
    def _relaxing(self) -> list[Array]:
        """The phases' stiffness once Prony series have relaxed, and at stages on the way there."""
        if not len(times := relaxation_times(self.mixture.laws)):
            return []
        omega = np.append(
            [1e9 / times.min(), 0], np.geomspace(0.1 / times.max(), 10 / times.min(), 200)
        )
        stages = self.mixture.relaxing_stiffness(omega)
        return spread_out(stages, _TUNING.relaxation_spacing)[1:] or [stages[1]]

    def _is_exact(self, stream: Stream, index: int) -> bool:
        return stream == Stream.FIELDS and not 0 < index < _TUNING.building_samples

    def _phases(self, stream: Stream, index: int) -> Array:
        """The phases' stiffness in the case, or randomly scaled and made slightly anisotropic."""
        stiffness = self.mixture.stiffness
        if self._is_exact(stream, index):
            return self._relaxing[index - _TUNING.building_samples] if index else stiffness
        rng = np.random.default_rng([self.setup.seed, stream, index, 1])
        noise = _TUNING.anisotropy * rng.normal(size=stiffness.shape)
        factor = np.linalg.cholesky(stiffness) @ (np.eye(stiffness.shape[1]) + noise)
        scale = 10 ** rng.uniform(-_TUNING.decades, _TUNING.decades, (len(stiffness), 1, 1))
        return symmetric(scale * factor @ factor.swapaxes(1, 2))

    @cached_property
    def _problem(self) -> LinearProblem:
        """The linear problem with the paths' elements or, at finite strain, the most similar."""
        cell, (degree, solver, dilatation, _) = self.setup.cell, self.setup.method
        averaged = averaged_for(cell, degree, dilatation, self.mixture, self.mixture.physics)
        return LinearProblem(cell, degree, solver, averaged)

    def _solve_sample(self, stream: Stream, index: int, file: Path) -> None:
        phases = Phases(self._phases(stream, index), voids=~self.mixture.solid, repeated=True)
        with threadpool_limits(1):
            mesh, relaxed = self._problem.solve(phases)
        if stream != Stream.FIELDS:
            write_arrays(file, {"stiffness": relaxed.stiffness})
            return
        # Unit strains along the eigenvectors separate the soft directions from the stiff ones.
        axes = np.linalg.eigh(relaxed.stiffness)[1]
        # Round-off would decide their signs, so a fixed rule does.
        axes *= np.where(np.cos(np.arange(len(axes))) @ axes < 0, -1, 1)
        fields, pressures = [relaxed.fluctuation(axis) for axis in axes.T], []
        if self.remainder is not None:
            sample, one = self.quadrature(), self._problem.physics.identity
            by_strain = (one @ phases.stiffness)[sample.phase] / one.sum()
            strains = (e + mesh.element_strains(u) for e, u in zip(axes.T, fields, strict=True))
            pressures = [np.sum(by_strain * strain[sample.element], axis=1) for strain in strains]
        nodal = np.array([*map(mesh.to_places, fields)])
        self._save(file, nodal, mesh.places, pressures, stiffness=relaxed.stiffness)


Regime = list[Snapshots]
"""The DNS results of all the cases at small strain, or of all those at finite strain."""


def gather_snapshots(
    setup: DnsSetup, cases: Sequence[tuple[Case, Reach]], folder: Path
) -> list[Regime]:
    """Small strain comes first. Of cases with equal laws and rates, the largest reach is kept."""
    cell, farthest = setup.cell, dict[str, tuple[Case, Reach]]()
    for case, reach in sorted(cases, key=lambda pair: pair[1].strain):
        _, path, extras = case.loading(cell.dim)
        pace = [sorted(set(x.tolist())) for x in (path.duration, path.temperature) if extras]
        farthest[json.dumps([case.finite, Case(case.laws).fingerprint(), pace])] = case, reach
    regimes = [
        [(key, *farthest[key]) for key in sorted(farthest) if farthest[key][0].finite == finite]
        for finite in (False, True)
    ]
    return [_of_one_regime(setup, group, folder) for group in regimes if group]


def _of_one_regime(setup: DnsSetup, cases: list[tuple[str, Case, Reach]], folder: Path) -> Regime:
    """The cases share one quadrature sample, so that their fields can be combined."""
    cell, physics = setup.cell, mechanics(setup.cell.dim, cases[0][1].finite)
    mixtures = [mixture_of(cell, case) for _, case, _ in cases]
    solid = np.any([mixture.solid for mixture in mixtures], axis=0)
    by_case = [averaged_for(cell, setup.degree, setup.dilatation, m, physics) for m in mixtures]
    averaged = tuple(any(flags) or flags[0] for flags in zip(*by_case, strict=True))
    dns = setup.degree, averaged, chosen_solver(*setup[:3])
    # Earlier releases named their folders by `isochoric`, and "full" must find those.
    isochoric = any(bool(keeps_volume(mixture, physics).any()) for mixture in mixtures)
    element = isochoric if setup.dilatation == "full" else averaged
    quadrature = cache(partial(QuadratureSample, cell, physics, solid, dns))
    remainder = None if setup.dilatation == "full" else remainder_for(mixtures)

    def folder_for(reach: Reach, key: str) -> Path:
        inputs = [key, f"{reach.strain:.9g}", solid.tolist(), element, setup.slack]
        inputs += ["with pressures"] * (remainder is not None)
        return folder / f"{digest(inputs)[:8]}-{Stream.FIELDS.name.lower()}"

    return [
        Snapshots(
            setup,
            case,
            reach,
            results_path(case, partial(folder_for, reach)),
            quadrature,
            remainder,
        )
        for _, case, reach in cases
    ]
