"""The rounds of a reduction at small or at finite strain. Each round's result is a file."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dmn.base.console import percent
from dmn.base.disk.files import read_json, write_text
from dmn.base.sources import digest, source_digest
from dmn.training.threads import fitting_threads
from dmn.validation.budget import USUAL_TARGET
from rve.campaigns.design.random_paths import Stream
from rve.campaigns.reduction.reference_model import (
    ReferenceModel,
    build_reference,
    held_out_errors,
)
from rve.campaigns.reduction.search import Aim, Search, reference_error_ratio
from rve.campaigns.reduction.snapshots import Regime
from rve.campaigns.store import Job, Store
from rve.dns.field_modes import FieldModes, save_field_modes

_FIRST_PATHS = {2: 32, 3: 64}
"""By dimension. In 3D paths differ more, and the few held out of 32 could all be easy ones."""
_NEARLY_ALL = 0.75
"""From this share of the budget, all of it is used: another round would cost more than the rest."""
_PATHS_EXPONENT = 1.3
"""The paths that are needed grow as the ratio of errors to this power."""
_AMPLE_PATHS = 96

REFERENCE_ERROR = "reference_error"
"""A round that gave up has this in its network's `meta`."""

Report = Callable[[str], None]


class Rounds:
    """Each round has more DNS paths, and ends with a network or with a request for more paths."""

    def __init__(
        self, regime: Regime, aim: Aim, budget: int, store: Store, fields: bool, report: Report
    ) -> None:
        self.regime, self._aim, self._budget, self._fields = regime, aim, budget, fields
        self.paths = min(_FIRST_PATHS[regime[0].setup.cell.dim], budget)
        names = [dns.name for dns in regime]
        self._key = digest([names, self._aim, budget, source_digest([Path(__file__)])])
        self._store, name = store, "Finite" if regime[0].case.finite else "Small"
        self._report: Report = lambda text: report(f"{name} strain: {text}")

    def file(self, suffix: str) -> Path:
        return self._store.root / f"fit-{self._key}-{self.paths}{suffix}"

    def is_finished(self) -> bool:
        """Skip the rounds that asked for more paths, and tell whether the next has its result."""
        while self._store.has([self.file(".more")]):
            self.paths = int(read_json(self.file(".more")))
        return self._store.has(self._results)

    def announce(self) -> None:
        self._report(f"DNS of {self.paths} paths" + " for each case" * (len(self.regime) > 1))

    def dns_jobs(self) -> list[Job]:
        paths = [job for dns in self.regime for job in dns.path_jobs(Stream.FIELDS, self.paths)]
        return paths + [job for dns in self.regime for job in dns.sample_jobs(Stream.FIELDS)]

    def fit(self) -> None:
        aim = self._aim
        with fitting_threads() as pool:
            errors, share = held_out_errors(self.regime, self.paths, pool)
            self._report(f"the reference model is up to {percent(errors.max())} from the DNS")
            ratio = reference_error_ratio(errors, aim.target)
            median, ample = float(np.median(errors, axis=1).max()), max(_AMPLE_PATHS, self._budget)
            at_best = median * (self.paths / ample) ** (1 / _PATHS_EXPONENT)
            if hopeless := at_best > max(aim.target, USUAL_TARGET):
                self._report(f"even {ample} paths would leave it far off, so the search ends")
            elif ratio > 1 and self.paths < self._budget:
                wanted = 8 * math.ceil(self.paths * min(max(ratio**_PATHS_EXPONENT, 1.5), 4) / 8)
                paths = wanted if wanted < _NEARLY_ALL * self._budget else self._budget
                write_text(self.file(".more"), str(paths))
                self._store.finish([self.file(".more")])
                return
            reference = build_reference(
                self.regime, self.paths, (aim.modes or 0, aim.points or 0), share
            )
            if self._fields:
                self._save_field_modes(reference)
            search = Search(reference, self.regime, self.paths, pool, hopeless)
            network = search.smallest(aim, errors, self._report)
            network.with_meta(**{REFERENCE_ERROR: median} if hopeless else {}).save(
                self.file(".json")
            )
        self._store.finish(self._results)

    def _save_field_modes(self, reference: ReferenceModel) -> None:
        dns, (_, displacements, network) = self.regime[0], reference
        cell, method, places = dns.setup.cell, dns.setup.method, dns.quadrature().mesh.places
        modes = FieldModes.of(cell, method, dns.case.finite, network, places, displacements)
        save_field_modes([modes], self.file(".npz"))

    @property
    def _results(self) -> list[Path]:
        return [self.file(".json"), *[self.file(".npz")] * self._fields]
