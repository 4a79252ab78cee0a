"""Which DNS a folder's results are of, so that those of two never mix."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import rve.dns
from dmn.base.errors import InputError
from dmn.base.files import read_json, write_text
from rve.dns.locking import check_dilatation

FIRST = 1
"""The key of results from before there was a choice of dilatation."""
_UNSTATED = {"design": "calibration", "dilatation": "full", "revision": FIRST}
"""What holds for the records of earlier releases, which lack these entries."""


def dns_key(dilatation: str) -> int | str:
    """Revision 2 changed no result of the full dilatation, so those are still the first's."""
    check_dilatation(dilatation)
    revision = rve.dns.REVISION
    return FIRST if (revision, dilatation) == (2, "full") else f"{revision}-{dilatation}"


def dns_marks(dilatation: str) -> dict[str, object]:
    """For a folder's record."""
    return {"dilatation": dilatation, "revision": dns_key(dilatation)}


def meshing_for(dilatation: str) -> dict[str, Any]:
    """A study's defaults for `generate`. With "full" it makes the meshes of earlier releases."""
    return {"straight": dilatation == "full"}


def resumed_dilatation(record: Path, dilatation: str) -> str:
    """The one to go on with, in the folder that has this record, or is to get it."""
    check_dilatation(dilatation)
    earlier = _read(record)
    return kept_dilatation(record.parent, dilatation, bool(earlier) and "dilatation" not in earlier)


def kept_dilatation(folder: Path, dilatation: str, old: bool) -> str:
    if not (old and dilatation == "auto"):
        return dilatation
    warnings.warn(
        f"{folder}: was begun by an earlier release, and so goes on with --dilatation full. On a "
        "mesh that locks in plastic flow and near incompressibility; for corrected results, "
        "choose another output",
        stacklevel=4,
    )
    return "full"


def difference(record: Path, identity: Mapping[str, Any]) -> str | None:
    """The first entry in which a record is not of this identity."""
    earlier = _UNSTATED | _read(record)
    for key, value in identity.items():
        if earlier.get(key) != value:
            return f"another {key} ({earlier.get(key)}, not {value})"
    return None


def write_record(record: Path, identity: Mapping[str, Any]) -> None:
    """An earlier release's stays as it is, so that the folder is known for one of those."""
    if not record.exists() or difference(record, identity):
        write_text(record, json.dumps(identity))


def _read(record: Path) -> dict[str, Any]:
    try:
        content = read_json(record) if record.is_file() else {}
    except InputError:
        return {}
    return content if isinstance(content, dict) else {}
