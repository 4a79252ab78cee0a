"""What the benchmarks share. Import it first: it limits every library to one thread."""

import os
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import numpy as np  # noqa: E402

import dmn  # noqa: E402
import rve  # noqa: E402
from rve.study.plan import read_plan  # noqa: E402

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


def paper_errors(cell: str, networks: list[dmn.Network]) -> list[str]:
    """For each network, in percent: validation, median and worst plasticity, and worst rubber."""
    plans = read_plan(ROOT / "examples" / "paper.toml").cases
    cases = {k: own.build(ROOT / "examples", k) for k, own in plans.items() if cell in own.cells}
    curves = [dmn.Curve.load(ROOT / "results/paper" / cell / name / "dns.csv") for name in cases]
    rubber, figures = np.array([case.finite for case in cases.values()]), []
    for network in networks:
        with warnings.catch_warnings(action="ignore"):
            predicted = [dmn.predict(network, case) for case in cases.values()]
            errors = np.array([own.max_error for own in map(dmn.compare, curves, predicted)])
        elastic, plastic = dmn.evaluate(network, dataset(cell, "validation")), errors[~rubber]
        figures.append(
            [elastic.mean_error, np.median(plastic), plastic.max(), errors[rubber].max()]
        )
    return [", ".join(f"{100 * x:#.2g}" for x in column) for column in np.transpose(figures)]


def median_seconds(function: Callable[[], object], repeats: int) -> float:
    return sorted(timeit.repeat(function, number=1, repeat=repeats))[repeats // 2]
