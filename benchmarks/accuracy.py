"""The headline: errors on random walks, beside the same networks' elastic errors and speed-ups.

It also records the errors in the shipped networks' files. It stores the shipped cells' walks, and
runs the example studies `porous` and `coated` into results/. Name some cells to measure only those.
"""

import sys
import tarfile
from functools import partial

from common import (  # isort: skip
    PLASTIC,
    ROOT,
    WALKS,
    dns_seconds,
    elastic_error,
    hundredths,
    median_seconds,
    spread,
    stored_walks,
    two_digits,
    walks,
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
CHOSEN = sys.argv[1:] or [*SHIPPED, *STUDIES]


def store_walks(name):
    for earlier in stored_walks(name).parent.glob(f"{name}-*"):
        earlier.unlink()
    with tarfile.open(stored_walks(name), "w:xz") as archive:
        for file in sorted(
            own for one in SHIPPED[name] for own in (WALKS / name / one).glob("path*")
        ):
            # With no owner and no date, the same walks give the same archive.
            entry = tarfile.TarInfo(str(file.relative_to(WALKS)))
            entry.size = file.stat().st_size
            with file.open("rb") as content:
                archive.addfile(entry, content)


def subjects():
    """Each cell's name and mesh, the materials' name, the walks, and the two networks."""
    for name in filter(SHIPPED.get, CHOSEN):
        files = [shipped_networks()[own] for own in (name, f"{name}-calibrated")]
        for materials in SHIPPED[name]:
            examples = walks(name, materials)
            networks = [dmn.check(dmn.Network.load(file), examples) for file in files]
            for network, file in zip(networks, files, strict=True):
                network.save(file)
            yield name, rve.load_cell(name), materials.replace("-", ", "), examples, networks
        store_walks(name)
    for name in filter(STUDIES.get, CHOSEN):
        store = StudyStore(ROOT / "results" / name)
        rve.run_study(ROOT / "examples" / f"{name}.toml", store.root)
        examples = dmn.read_examples(*store.root.glob("*/*/walks-*"))
        networks = [dmn.Network.load(store.network(name, n)) for n in ("grown", "grown-calibrated")]
        yield name, rve.load_cell(store.root / name / "cell.msh"), STUDIES[name], examples, networks


def finished(walk):
    return len(walk.curve) > sum(segment.steps for segment in walk.case.segments)


def speed_up(dns, network, case):
    dmn.predict(network, case)
    return f"{two_digits(dns / median_seconds(partial(dmn.predict, network, case), 51))}×"


def other_paths(network, entry):
    """The worst that the network records with these laws on held-out paths that are not walks."""
    worst = [
        max(own.max_error, own.strain_error)
        for own in network.provenance.checks
        if own.held_out and not own.random and np.allclose(own.moduli, entry.moduli)
    ]
    return hundredths(max(worst)) if worst else ""


errors = "median / 90th percentile / worst, %"
detail = [["Cell", "Materials", "Walks (ended early)", "Network", "Elastic, %"]]
detail[0] += [errors.capitalize(), "Worst on other paths, %", "Speed-up"]
headline = [["Cell", "Materials", "Linear data only", "Calibrated", "Speed-up"]]
for name, cell, materials, examples, networks in subjects():
    count, both = f"{len(examples)} ({sum(not finished(own) for own in examples)})", []
    timed = next(filter(finished, examples)).case
    dns = dns_seconds(cell, timed)
    for kind, network in zip(("linear data", "calibrated"), networks, strict=True):
        (entry,) = path_checks(network, examples)
        assert entry.held_out
        figures = [elastic_error(network), spread(entry.errors)]
        speed = speed_up(dns, network, timed)
        detail.append([name, materials, count, kind, *figures, other_paths(network, entry), speed])
        both.append(f"{figures[1]} ({figures[0]})")
    headline.append([name, materials, *both, speed])
record("walks", detail, in_part=True)
record("headline", headline, in_part=True)
