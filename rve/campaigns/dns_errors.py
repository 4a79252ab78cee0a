"""The DNS's own errors, to record beside a network's: `rve converge` on a short load.

Each estimate is a job whose result is a file, so ranks share them and a run resumes.
"""

import json
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dmn.base.disk.files import read_json, write_text
from dmn.base.sources import digest
from dmn.data.cases.case import Case
from dmn.models.interface import Model
from dmn.models.provenance import DnsErrors, stored
from dmn.validation.identity import materials_key
from rve.campaigns.design.path_design import Reach, path_through
from rve.campaigns.revision import dns_key
from rve.campaigns.store import Job
from rve.cells.cell import Cell
from rve.convergence.estimates import curve_of, mesh_error, sample_error
from rve.convergence.resolutions import resolutions
from rve.convergence.samples import other_samples
from rve.dns.nonlinear import SLACK, Method

_OTHER_CELLS, _STEPS = 4, 5
KINDS = ("mesh", "sample")


class Estimate(NamedTuple):
    """Of one cell, with one set of laws."""

    load: Case
    files: dict[str, Path]
    """By the kind of error."""

    @classmethod
    def of(
        cls, cell: object, case: Case, reach: Reach, dim: int, method: Method, folder: Path
    ) -> "Estimate":
        """`cell` is anything that identifies it. The load starts as the case's, to its reach."""
        rng = np.random.default_rng(0)
        path = path_through(case, dim, reach.strain, [reach.direction], [reach.free], rng)
        short = [own.table() | {"steps": min(own.steps, _STEPS)} for own in path.segments]
        load = path.with_load(short)
        name = digest([cell, load.fingerprint(), method.degree, dns_key(method.dilatation)])[:8]
        return cls(load, {kind: folder / f"{kind}-error-{name}.json" for kind in KINDS})

    def jobs(
        self, cell: Callable[[], Cell], method: Method, kinds: Iterable[str] = KINDS
    ) -> list[Job]:
        loose = method._replace(slack=SLACK)
        return [Job((self.files[own],), partial(self._run, own, cell, loose)) for own in kinds]

    def error(self, kind: str) -> float | None:
        error: float | None = read_json(self.files[kind])["error"]
        return error

    def _run(self, kind: str, make: Callable[[], Cell], method: Method) -> None:
        cell, solve = make(), partial(curve_of, self.load, method)
        found: Any = None
        if kind == "mesh":
            if (levels := resolutions(cell, method, False)) and (curve := solve(cell)):
                found = mesh_error(levels, cell, curve, solve)
        elif (samples := other_samples(cell, _OTHER_CELLS, 0)).makers and (curve := solve(cell)):
            found = sample_error(samples, curve, solve)
        write_text(self.files[kind], json.dumps({"error": found and found.error}))


def recorded(network: Model, estimates: Iterable[Estimate]) -> list[dict[str, Any]]:
    """As a network's `meta` holds them, under `dns_errors`."""
    return [
        stored(
            DnsErrors(
                materials=materials_key(network, own.load),
                mesh=own.error("mesh"),
                sample=own.error("sample"),
            )
        )
        for own in estimates
    ]
