"""Copy the families that ship with the package, and their DNS, from the studies' results."""

import shutil
import tarfile
from pathlib import Path

from rve.study.family_plan import FAMILY_FILE, read_any_plan
from rve.study.store import DNS_RECORD, Store

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "results"


def anonymous(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid = entry.gid = entry.mtime = 0
    entry.uname = entry.gname = ""
    return entry


def shipped(study: Path) -> Path:
    return ROOT / "dmn" / "families" / f"{study.stem.removesuffix('-family')}.json"


studies = sorted(ROOT.glob("examples/*-family.toml"))
finished = [own for own in studies if (RESULTS / own.stem / FAMILY_FILE).exists()]
for study in (own for own in studies if shipped(own).exists() and own not in finished):
    raise SystemExit(f"the archive would lose the cells of {study.name}; run that study first")
with tarfile.open(ROOT / "benchmarks" / "families.tar.xz", "w:xz") as archive:
    for study in finished:
        shutil.copyfile(RESULTS / study.stem / FAMILY_FILE, shipped(study))
        store = Store(RESULTS / study.stem)
        cells = store.resumed(read_any_plan(study)).sweep.folder(store.root)
        for kept in filter(Path.exists, (cells, store.root / DNS_RECORD)):
            archive.add(kept, kept.relative_to(RESULTS), filter=anonymous)
