"""The trees' errors on random load paths, elastic errors and speed-ups.

It also records the errors in the shipped networks' files. It stores the shipped cells' paths, and
runs the example studies `porous` and `coated` into results/. Name some cells to measure only those.
"""

import tarfile
from functools import partial

from common import (  # isort: skip
    ARGUMENTS,
    OUTPUT,
    PATHS_FOLDER,
    PLASTIC,
    QUICK,
    ROOT,
    dns_seconds,
    elastic_error,
    median_seconds,
    percent,
    quantiles,
    random_paths,
    sized,
    stored_paths,
    two_digits,
)
import numpy as np
from tables import record

import dmn
import rve
from dmn.models.files import shipped_networks
from dmn.validation.checks import path_checks
from rve.study.store import StudyStore

ALL = (*PLASTIC, "hard-rubber", "soft-rubber")
SHIPPED = {
    "inclusions": ALL,
    "spinodal": ALL,
    "layered": ALL,
    "fibres": ALL[:1],
    "spheres": ALL[:1],
}
STUDIES = {"porous": "plastic", "coated": "plastic, thermal"}
CHOSEN = ARGUMENTS or sized([*SHIPPED, *STUDIES], ["inclusions", "porous"])


def store_paths(name):
    for earlier in stored_paths(name).parent.glob(f"{name}-*"):
        earlier.unlink()
    with tarfile.open(stored_paths(name), "w:xz") as archive:
        folders = (PATHS_FOLDER / name / materials for materials in SHIPPED[name])
        for file in sorted(file for folder in folders for file in folder.glob("path*")):
            # With no owner and no date, the same paths give the same archive.
            entry = tarfile.TarInfo(str(file.relative_to(PATHS_FOLDER)))
            entry.size = file.stat().st_size
            with file.open("rb") as content:
                archive.addfile(entry, content)


def subjects():
    """Each cell's name and mesh, the materials' name, the random paths, and the two networks."""
    for name in filter(SHIPPED.get, CHOSEN):
        files = [shipped_networks()[tree] for tree in (name, f"{name}-calibrated")]
        for materials in SHIPPED[name]:
            examples = random_paths(name, materials)
            networks = [dmn.check(dmn.Network.load(file), examples) for file in files]
            for network, file in zip(networks, files, strict=True):
                network.save(sized(file, OUTPUT / file.name))
            yield name, rve.load_cell(name), materials.replace("-", ", "), examples, networks
        if not QUICK:
            store_paths(name)
    for name in filter(STUDIES.get, CHOSEN):
        store = StudyStore(OUTPUT / name)
        rve.run_study(ROOT / "examples" / f"{name}.toml", store.root, quick=QUICK)
        examples = dmn.read_examples(*store.root.glob("*/*/walks-*"))
        networks = [dmn.Network.load(store.network(name, n)) for n in ("grown", "grown-calibrated")]
        yield name, rve.load_cell(store.root / name / "cell.msh"), STUDIES[name], examples, networks


def finished(path):
    return len(path.curve) > sum(segment.steps for segment in path.case.segments)


def speed_up(dns, network, case):
    dmn.predict(network, case)
    return f"{two_digits(dns / median_seconds(partial(dmn.predict, network, case), 51))}×"


def other_paths(network, reference):
    """The worst error that the network records with these laws on held-out, non-random paths."""
    worst = [
        max(check.max_error, check.strain_error)
        for check in network.provenance.checks
        if check.held_out and not check.random and np.allclose(check.moduli, reference.moduli)
    ]
    return percent(max(worst)) if worst else ""


errors = "median / 90th percentile / worst, %"
detail = [["Cell", "Materials", "Paths (ended early)", "Network", "Elastic, %"]]
detail[0] += [errors.capitalize(), "Worst on other paths, %", "Speed-up"]
for name, cell, materials, examples, networks in subjects():
    count = f"{len(examples)} ({sum(not finished(example) for example in examples)})"
    timed = next(filter(finished, examples)).case
    dns = dns_seconds(cell, timed)
    for kind, network in zip(("linear data", "calibrated"), networks, strict=True):
        (entry,) = path_checks(network, examples)
        assert entry.held_out
        figures = [elastic_error(network), quantiles(entry.errors)]
        speed = speed_up(dns, network, timed)
        detail.append([name, materials, count, kind, *figures, other_paths(network, entry), speed])
record("walks", detail, in_part=True)
