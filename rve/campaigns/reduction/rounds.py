"""The rounds of one regime's reduction, whose results are files."""

import math
from collections.abc import Callable
from pathlib import Path

from dmn.base.console import percent
from dmn.base.disk.files import read_json, write_text
from dmn.base.sources import digest, source_digest
from dmn.training.threads import fitting_threads
from rve.campaigns.design.walks import Stream
from rve.campaigns.reduction.reference_model import held_out_errors, teacher_of
from rve.campaigns.reduction.search import Aim, Search, teachers_excess
from rve.campaigns.reduction.snapshots import Snapshots
from rve.campaigns.store import Job, Store
from rve.dns.field_modes import FieldModes, save_field_modes

_FIRST_PATHS = {2: 32, 3: 64}
"""In 3D walks differ more, and the few that are held out of 32 could all be easy ones."""
_NEARLY_ALL = 0.75
"""Of the budget. Another round for the rest would cost more than its paths."""
Report = Callable[[str], None]


class Rounds:
    """Each has more paths, and ends in a network or in a wish for more."""

    def __init__(
        self,
        evidence: list[Snapshots],
        aim: Aim,
        budget: int,
        store: Store,
        fields: bool,
        report: Report,
    ) -> None:
        self.evidence, self._budget = evidence, budget
        self.paths = min(_FIRST_PATHS[evidence[0].source.cell.dim], budget)
        self._aim, self._fields = aim, fields
        cases = [own.name for own in evidence]
        self._key = digest([cases, self._aim, budget, source_digest([Path(__file__)])])
        self._store, regime = store, "Finite" if evidence[0].case.finite else "Small"
        self._report: Report = lambda text: report(f"{regime} strain: {text}")

    def file(self, suffix: str) -> Path:
        return self._store.root / f"fit-{self._key}-{self.paths}{suffix}"

    def is_finished(self) -> bool:
        """It moves on to the first round that has no result."""
        while self._store.has([self.file(".more")]):
            self.paths = int(read_json(self.file(".more")))
        return self._store.has(self._results)

    def announce(self) -> None:
        self._report(f"DNS of {self.paths} paths" + " for each case" * (len(self.evidence) > 1))

    def dns_jobs(self) -> list[Job]:
        paths = [job for own in self.evidence for job in own.path_jobs(Stream.FIELDS, self.paths)]
        return paths + [job for own in self.evidence for job in own.sample_jobs(Stream.FIELDS)]

    def fit(self) -> None:
        aim = self._aim
        with fitting_threads() as pool:
            errors = held_out_errors(self.evidence, self.paths, pool)
            self._report(f"a large network is up to {percent(errors.max())} from the DNS")
            excess = teachers_excess(errors, aim.target)
            if excess > 1 and self.paths < self._budget:
                wanted = 8 * math.ceil(self.paths * min(max(excess**1.3, 1.5), 4) / 8)
                write_text(
                    self.file(".more"),
                    str(wanted if wanted < _NEARLY_ALL * self._budget else self._budget),
                )
                self._store.finish([self.file(".more")])
                return
            teacher = teacher_of(self.evidence, self.paths, (aim.modes or 0, aim.points or 0))
            if self._fields:
                own, places = self.evidence[0], self.evidence[0].probe().mesh.places
                modes = FieldModes.of(
                    own.source.cell,
                    own.source.method,
                    own.case.finite,
                    teacher.network,
                    places,
                    teacher.displacements,
                )
                save_field_modes([modes], self.file(".npz"))
            search = Search(teacher, self.evidence, self.paths, pool)
            search.smallest(aim, errors, self._report).save(self.file(".json"))
        self._store.finish(self._results)

    @property
    def _results(self) -> list[Path]:
        return [self.file(".json"), *[self.file(".npz")] * self._fields]
