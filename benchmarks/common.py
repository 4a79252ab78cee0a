"""What the benchmarks share. Import it first: it limits every library to one thread.

With `--quick` a benchmark does a little of its work, in a temporary folder, and changes no file of
the project. That shows that it still runs; its figures mean nothing.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import numpy as np  # noqa: E402
from tables import QUICK, ROOT  # noqa: E402

import dmn  # noqa: E402
import rve  # noqa: E402
from dmn.validation.paths import measure  # noqa: E402
from rve.convergence.estimates import weighted_sum  # noqa: E402
from rve.dns.nonlinear import SLACK  # noqa: E402

# The benchmarks measure the very errors that these warnings call unknown.
warnings.filterwarnings("ignore", ".*its error here is unknown|with such laws")
_T = TypeVar("_T")


def sized(full: _T, quick: _T) -> _T:
    return quick if QUICK else full


ARGUMENTS = [argument for argument in sys.argv[1:] if argument != "--quick"]
_SCRATCH = tempfile.TemporaryDirectory()
OUTPUT = sized(ROOT / "results", Path(_SCRATCH.name))
IMAGES = sized(ROOT / "docs" / "images", OUTPUT)
PATHS_FOLDER = OUTPUT / "accuracy"
RELEASE = "2bba7ad"
CELLS = sized(("inclusions", "spinodal", "layered"), ("inclusions",))
PLASTIC = ("hard-plastic", "soft-plastic")
_SOFT = {
    "plastic": dmn.Elastic(E=1.0, nu=0.19),
    "rubber": dmn.MooneyRivlin(A=10.0, B=5.0, nu=0.49),
}
EPOXY = dmn.Case.load(ROOT / "tests" / "faults" / "epoxy.toml")
METAL = dmn.Case(
    {
        "1": dmn.Elastic(E=410e3, nu=0.17),
        "2": dmn.J2(E=70e3, nu=0.33, hardening=[[0, 200], [1, 250]]),
    },
    [{"steps": 10, "e11": 0.02}],
)
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print("", time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_DESIGNS = {
    "training": (200, "paper", 0),
    "validation": (100, "paper", 1),
    "wide": (200, "wide", 0),
    "contrast": (100, "contrast", 2),
}


def dataset(cell: str, kind: str) -> dmn.Dataset:
    """The elastic samples that `make paper` uses, taken on first use."""
    path = OUTPUT / "paper" / cell / f"{kind}.npz"
    if not path.exists():
        samples, space, seed = _DESIGNS[kind]
        rve.sample(rve.load_cell(cell), sized(samples, 6), space=space, seed=seed, output=path)
    return replace(dmn.Dataset.load(path), conduction=None)


def example_case(name: str) -> dmn.Case:
    return dmn.Case.load(ROOT / "examples" / "cases" / f"{name}.toml")


def materials(name: str) -> dmn.Case:
    """The paper's materials: hard or soft, and plastic or rubber, as in "soft-plastic"."""
    kind, regime = name.split("-")
    case = example_case(regime)
    laws = dict(case.laws) | ({"1": _SOFT[regime]} if kind == "soft" else {})
    return dmn.Case(laws, case.segments)


def stored_paths(cell: str) -> Path:
    """The archive of a cell's random paths, whose DNS takes hours. To run that again, delete the
    archive and the cell's folder."""
    return ROOT / "benchmarks" / "walks" / f"{cell}-{rve.dns.REVISION}.tar.xz"


def random_paths(cell: str, *names: str) -> list[dmn.Example]:
    """A shipped cell's random load paths with each of these materials; simulated unless stored."""
    folder, mesh = PATHS_FOLDER / cell, rve.load_cell(cell)
    if not folder.exists() and stored_paths(cell).exists():
        shutil.unpack_archive(stored_paths(cell), PATHS_FOLDER, filter="data")
    # The errors of the spheres on seed 0 were in view while their study's settings were chosen.
    options = {"design": "random", "seed": int(cell == "spheres"), "slack": SLACK}
    runs = (rve.run_paths(mesh, materials(name), folder / name, **options) for name in names)
    return [example for run in runs for example in run[: sized(None, 2)]]


def stored_curve(cell: rve.Cell, case: dmn.Case, degree: int | None = None) -> dmn.Curve:
    """The DNS's curve, with the looser tolerance `SLACK`; simulated on first use."""
    name = f"{cell.fingerprint()}-{case.fingerprint()}-{degree}-{rve.dns.REVISION}.csv"
    if not (file := OUTPUT / "references" / name).exists():
        rve.simulate(cell, case, degree, slack=SLACK).save(file)
    return dmn.Curve.load(file)


def converged(case: dmn.Case, *cells: rve.Cell) -> dmn.Curve:
    """Richardson extrapolation of three evenly refined cells, at their rate or at most 0.6."""
    coarse, middle, fine = (stored_curve(cell, case) for cell in cells)
    rate = min(dmn.compare(fine, middle).error / dmn.compare(middle, coarse).error, 0.6)
    return weighted_sum([fine, middle], [1 / (1 - rate), -rate / (1 - rate)])


def sphere(count: int) -> np.ndarray:
    """A unit cube of voxels: 1 where a voxel's centre is within 0.4 of the cube's, else 0."""
    squares = ((np.arange(count) + 0.5) / count - 0.5) ** 2
    return (sum(np.ix_(squares, squares, squares)) < 0.16).astype(np.uint8)


def checkout(commit: str) -> Path:
    """A quick run takes this checkout in its place, since another takes minutes to compile."""
    if QUICK:
        return ROOT
    folder = OUTPUT / "release" / commit
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def errors(network: dmn.Network, examples: list[dmn.Example]) -> list[float]:
    return [measure(network, example).comparison.error for example in examples]


def quantiles(values: list[float]) -> str:
    """The median, the 90th percentile and the worst, in percent."""
    return " / ".join(map(percent, np.quantile(values, [0.5, 0.9, 1])))


def percent(value: float) -> str:
    return two_digits(100 * value) if value < 0.095 else f"{100 * value:.0f}"


def two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.0f}" if value >= 9.95 else f"{value:#.2g}"


def elastic_error(network: dmn.Network) -> str:
    """The mean error on the held-out samples that the network records, in percent."""
    return percent(network.provenance.elastic["validation"].mean_error)


def first_step(case: dmn.Case) -> dmn.Case:
    """The case's laws in one small step of tension."""
    return case.with_load([{"F11": 1.01} if case.finite else {"e11": 0.001}])


def dns_seconds(cell: rve.Cell, case: dmn.Case) -> float:
    """Processor time from the last step 0 on, so that no set-up or failed try counts."""
    clock, case = {}, sized(case, first_step(case))
    rve.simulate(cell, case, progress=lambda step, _: clock.update({step: time.process_time()}))
    return clock[max(clock)] - clock[0]


def median_seconds(function: Callable[[], object], repeats: int) -> float:
    repeats = sized(repeats, 1)
    return sorted(timeit.repeat(function, number=1, repeat=repeats))[repeats // 2]


def process_cost(*command: object, **environment: str) -> tuple[float, float, str]:
    """A program's seconds, its peak memory in GB, and its output."""
    # A child's peak counts its parent's memory at the fork, so a small process stands between.
    parent = [sys.executable, "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(
        parent, stdout=subprocess.PIPE, text=True, check=True, env=os.environ | environment
    )
    output, seconds, kilobytes = done.stdout.rsplit(" ", 2)
    return float(seconds), int(kilobytes) * 1024 / 1e9, output


def command_cost(*arguments: object, **environment: str) -> tuple[float, float]:
    """The seconds and the peak memory in GB of an `rve` command."""
    return process_cost(sys.executable, "-m", "rve", *arguments, **environment)[:2]
