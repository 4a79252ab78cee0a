"""A study's output folder."""

import json
from pathlib import Path
from typing import TypeVar

from dmn.base.disk.files import write_text
from rve.campaigns import store
from rve.campaigns.revision import dns_entries, kept_dilatation
from rve.study.plan import Common

DNS_RECORD = f"{store.STAGES}/dns.json"
_Plan = TypeVar("_Plan", bound=Common)


class StudyStore(store.Store):
    # Results keep their names when the study is edited, so a name alone proves nothing.
    trusts_names = False

    def data(self, cell: str, kind: str) -> Path:
        return self.root / cell / f"{kind}.npz"

    def network(self, cell: str, name: str) -> Path:
        return self.root / cell / f"{name}.json"

    def curve(self, cell: str, case: str, solver: str = "dns") -> Path:
        return self.root / cell / case / f"{solver}.csv"

    def fields(self, cell: str, case: str) -> Path:
        return self.root / cell / case / "fields.npz"

    def checked(self, cell: str, name: str) -> Path:
        """The copy of the network that records its errors on the random paths, and the DNS's."""
        return self.root / cell / f"{name}.checked.json"

    def paths(self, cell: str, case: str, version: str, design: str) -> Path:
        """Other settings get another folder, so that no finished DNS is lost."""
        return self.root / cell / case / f"{'walks' if design == 'random' else 'paths'}-{version}"

    def resumed(self, plan: _Plan) -> _Plan:
        """The plan, with the dilatation that this folder must be resumed with."""
        dilatation = kept_dilatation(self.root, plan.dilatation, self._is_old())
        return plan.model_copy(update={"dilatation": dilatation})

    def record_dns(self, dilatation: str) -> None:
        """Record which DNS is used, unless this run resumes an earlier release's."""
        if not (self._is_old() and dilatation == "full"):
            write_text(self.root / DNS_RECORD, json.dumps(dns_entries(dilatation)))

    def _is_old(self) -> bool:
        """A folder that has results but no record of its DNS was begun by an earlier release."""
        results = (any(self.root.glob(glob)) for glob in (store.STAGES, "cells-*", "*/*.npz*"))
        return not (self.root / DNS_RECORD).exists() and any(results)
