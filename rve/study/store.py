"""A study's output folder, and the record of which stages in it are finished."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dmn.files import read_bytes, read_text, write_text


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

    def paths(self, cell: str, case: str, version: str) -> Path:
        """Other settings get another folder, so that no finished DNS is lost."""
        return self.root / cell / case / f"paths-{version}"

    def is_finished(self, result: Path, inputs: object) -> bool:
        """Whether `result` is there, unchanged since it was made from `inputs`."""
        record = self._record(result)
        if not (result.exists() and record.exists()):
            return False
        return bool(self.facts(result)["key"] == _key(result, inputs))

    def finish(self, result: Path, inputs: object, **facts: object) -> None:
        write_text(self._record(result), json.dumps({"key": _key(result, inputs)} | facts))

    def facts(self, result: Path) -> dict[str, Any]:
        return dict(json.loads(read_text(self._record(result))))

    def _record(self, result: Path) -> Path:
        return self.root / ".stages" / f"{result.relative_to(self.root)}.json"


def file_digest(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()


def _key(result: Path, inputs: object) -> str:
    return hashlib.sha256(json.dumps([file_digest(result), inputs]).encode()).hexdigest()
