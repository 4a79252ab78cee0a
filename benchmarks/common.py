"""What the benchmarks share. Import it first: it limits every library to one thread."""

import os
import timeit
from collections.abc import Callable
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import dmn  # noqa: E402
import rve  # noqa: E402

ROOT = Path(__file__).parents[1]
CELLS = ("inclusions", "spinodal", "layered")
_DESIGNS = {
    "training": (200, "paper", 0),
    "validation": (100, "paper", 1),
    "wide": (200, "wide", 0),
    "contrast": (100, "contrast", 2),
}


def dataset(cell: str, kind: str) -> dmn.Dataset:
    """The same data as `make paper` uses, sampled on first use."""
    path = ROOT / "results" / "paper" / cell / f"{kind}.npz"
    if not path.exists():
        samples, space, seed = _DESIGNS[kind]
        rve.sample(rve.load_cell(cell), samples, space=space, seed=seed, output=path)
    return dmn.Dataset.load(path)


def example_case(name: str) -> dmn.Case:
    return dmn.Case.load(ROOT / "examples" / "cases" / f"{name}.toml")


def median_seconds(function: Callable[[], object], repeats: int) -> float:
    return sorted(timeit.repeat(function, number=1, repeat=repeats))[repeats // 2]
