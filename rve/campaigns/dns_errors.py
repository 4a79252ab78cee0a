"""The DNS's mesh and sample errors, estimated as `rve converge` does but on a short load path.

Each estimate is a job whose result is a file, so ranks share the work and a run can resume.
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
from dmn.data.curves.curve import Curve
from dmn.models.interface import Model
from dmn.models.provenance import DnsErrors, stored
from dmn.validation.identity import materials_key
from rve.campaigns.design.path_design import Reach, in_fewer_steps, path_through
from rve.campaigns.revision import dns_key
from rve.campaigns.store import Job
from rve.cells.cell import Cell
from rve.convergence.estimates import as_far_as_it_converges, mesh_error, sample_error
from rve.convergence.extrapolation import TwoGrids
from rve.convergence.resolutions import resolutions
from rve.convergence.samples import other_samples
from rve.dns.nonlinear import SLACK, Method, simulate

_OTHER_CELLS = 4
_MOST_STEPS = 5
KINDS = ("mesh", "sample")


class Estimate(NamedTuple):
    """The estimate of those errors for one cell with one set of laws."""

    load: Case
    files: dict[str, Path]
    """The result's file, for each kind of error."""
    coarsening: float | None = None
    """If given, the errors are those that remain after extrapolation: see `TwoGrids`."""

    @classmethod
    def of(
        cls, cell: object, case: Case, reach: Reach, dim: int, method: Method, folder: Path
    ) -> "Estimate":
        """`cell` is any key for the cell. The load is the case's first direction, to its reach."""
        rng = np.random.default_rng(0)
        path = path_through(case, dim, reach.strain, [reach.direction], [reach.free], rng)
        load = in_fewer_steps(path, _MOST_STEPS)
        name = digest([cell, load.fingerprint(), method.degree, dns_key(method.dilatation)])[:8]
        return cls(load, {kind: folder / f"{kind}-error-{name}.json" for kind in KINDS})

    def jobs(
        self, cell: Callable[[], Cell], method: Method, kinds: Iterable[str] = KINDS
    ) -> list[Job]:
        loose = method._replace(slack=SLACK)
        return [Job((self.files[kind],), partial(self._run, kind, cell, loose)) for kind in kinds]

    def error(self, kind: str) -> float | None:
        error: float | None = read_json(self.files[kind])["error"]
        return error

    def _curve(self, method: Method, cell: Cell) -> Curve | None:
        dns = partial(simulate, case=self.load, **method._asdict())
        return as_far_as_it_converges(partial(TwoGrids.of(cell, self.coarsening).curve, dns))

    def _run(self, kind: str, make_cell: Callable[[], Cell], method: Method) -> None:
        cell, solve = make_cell(), partial(self._curve, method)
        result: Any = None
        if kind == "mesh":
            if (levels := resolutions(cell, method, False)) and (curve := solve(cell)):
                result = mesh_error(levels, cell, curve, solve)
        elif (samples := other_samples(cell, _OTHER_CELLS, 0)).makers and (curve := solve(cell)):
            result = sample_error(samples, curve, solve)
        write_text(self.files[kind], json.dumps({"error": result and result.error}))


def recorded(network: Model, estimates: Iterable[Estimate]) -> list[dict[str, Any]]:
    """The estimates in the form that a network stores in `meta["dns_errors"]`."""
    records = []
    for estimate in estimates:
        key = materials_key(network, estimate.load)
        mesh, sample = estimate.error("mesh"), estimate.error("sample")
        records.append(stored(DnsErrors(materials=key, mesh=mesh, sample=sample)))
    return records
