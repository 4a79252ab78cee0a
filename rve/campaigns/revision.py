"""Recording which revision of the DNS made a folder's results, so that revisions never mix."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rve.dns
from dmn.data.cases.case import Case
from rve.campaigns.store import Store
from rve.dns.locking import check_dilatation

FIRST = 1
"""The key of results from before there was a choice of dilatation."""


def dns_key(dilatation: str) -> int | str:
    """Revision 2 changed no result with the "full" dilatation, so those keep the first key."""
    check_dilatation(dilatation)
    revision = rve.dns.REVISION
    return FIRST if (revision, dilatation) == (2, "full") else f"{revision}-{dilatation}"


def dns_entries(dilatation: str) -> dict[str, object]:
    """The entries that identify the DNS in a folder's record."""
    return {"dilatation": dilatation, "revision": dns_key(dilatation)}


def meshing_for(dilatation: str) -> dict[str, Any]:
    """A study's defaults for `generate`. With "full" it makes the meshes of earlier releases."""
    return {"straight": dilatation == "full"}


def resumed_dilatation(store: Store, record: str, dilatation: str) -> str:
    """The dilatation with which to resume or begin the folder whose settings are in `record`."""
    check_dilatation(dilatation)
    earlier = store.settings(record)
    return kept_dilatation(store.root, dilatation, bool(earlier) and "dilatation" not in earlier)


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


def results_path(case: Case, path_for: Callable[[str], Path]) -> Path:
    """Where the case's results go. An earlier release's path is kept, if it exists."""
    earlier = path_for(case.fingerprint(with_folders=True))
    return earlier if earlier.exists() else path_for(case.fingerprint())
