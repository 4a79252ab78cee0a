"""Copy the shipped families and their DNS from the studies' results: all, or the named ones."""

import shutil
import sys
import tarfile
from pathlib import Path

from dmn.models.files import shipped_families
from rve.study.family_plan import FAMILY_FILE, read_any_plan
from rve.study.store import DNS_RECORD, StudyStore

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "results"


def anonymous(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid = entry.gid = entry.mtime = 0
    entry.uname = entry.gname = ""
    return entry


for name in sys.argv[1:] or shipped_families():
    store = StudyStore(RESULTS / f"{name}-family")
    shutil.copyfile(store.root / FAMILY_FILE, ROOT / "dmn" / "families" / f"{name}.json")
    plan = store.resumed(read_any_plan(ROOT / "examples" / f"{name}-family.toml"))
    with tarfile.open(ROOT / "benchmarks" / "families" / f"{name}.tar.xz", "w:xz") as archive:
        for kept in filter(Path.exists, (plan.sweep.folder(store.root), store.root / DNS_RECORD)):
            archive.add(kept, kept.relative_to(RESULTS), filter=anonymous)
