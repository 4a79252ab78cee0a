"""A study's output folder, and the record of which stages in it are finished."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from dmn.base.files import read_bytes, read_json, write_text
from rve.campaigns.revision import dns_marks, kept_dilatation
from rve.study.plan import Common

DNS_RECORD = ".stages/dns.json"
_Plan = TypeVar("_Plan", bound=Common)


@dataclass(frozen=True)
class Store:
    root: Path

    def data(self, cell: str, kind: str) -> Path:
        return self.root / cell / f"{kind}.npz"

    def network(self, cell: str, name: str) -> Path:
        return self.root / cell / f"{name}.json"

    def curve(self, cell: str, case: str, solver: str = "dns") -> Path:
        return self.root / cell / case / f"{solver}.csv"

    def fields(self, cell: str, case: str) -> Path:
        return self.root / cell / case / "fields.npz"

    def checked(self, cell: str, name: str) -> Path:
        """The network with its errors on the random walks recorded, and those of the DNS."""
        return self.root / cell / f"{name}.checked.json"

    def paths(self, cell: str, case: str, version: str, design: str = "calibration") -> Path:
        """Other settings get another folder, so that no finished DNS is lost."""
        return self.root / cell / case / f"{'walks' if design == 'random' else 'paths'}-{version}"

    def resumed(self, plan: _Plan) -> _Plan:
        """The plan, with the dilatation that this folder must go on with."""
        dilatation = kept_dilatation(self.root, plan.dilatation, self._is_old())
        return plan.model_copy(update={"dilatation": dilatation})

    def begin(self, dilatation: str) -> None:
        """Record the DNS, unless this goes on with an earlier release's."""
        if not (self._is_old() and dilatation == "full"):
            write_text(self.root / DNS_RECORD, json.dumps(dns_marks(dilatation)))

    def _is_old(self) -> bool:
        """A folder that has results but no record of its DNS was begun by an earlier release."""
        results = (any(self.root.glob(own)) for own in (".stages", "cells-*", "*/*.npz*"))
        return not (self.root / DNS_RECORD).exists() and any(results)

    def is_finished(self, result: Path, inputs: object, code: object) -> bool:
        """Whether `result` is there, unchanged since `code` made it from `inputs`."""
        record = self._record(result)
        if not (result.exists() and record.exists()):
            return False
        # A record that names no code is from release 0.1, whose DNS is the first revision.
        facts = {"code": 1} | self.facts(result)
        return bool((facts["key"], facts["code"]) == (_key(result, inputs), code))

    def finish(self, result: Path, inputs: object, code: object, **facts: object) -> None:
        record = {"key": _key(result, inputs), "code": code} | facts
        write_text(self._record(result), json.dumps(record))

    def facts(self, result: Path) -> dict[str, Any]:
        return dict(read_json(self._record(result)))

    def _record(self, result: Path) -> Path:
        return self.root / ".stages" / f"{result.relative_to(self.root)}.json"


def file_digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()


def _key(result: Path, inputs: object) -> str:
    return hashlib.sha256(json.dumps([file_digest(result), inputs]).encode()).hexdigest()
