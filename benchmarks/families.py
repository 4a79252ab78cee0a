"""The shipped families on cells that they never saw, beside Mori-Tanaka, and in `Composite`."""

import shutil
import time
from dataclasses import replace

from common import OUTPUT, ROOT, example_case, percent, sized, two_digits  # isort: skip

import numpy as np
from homopy.elasticity import Isotropy
from homopy.methods import MoriTanaka
from scipy.stats import special_ortho_group
from tables import record

import dmn
from dmn.base.console import no_progress
from dmn.base.physics import mechanics
from dmn.data.samples.engineering import engineering_constants
from dmn.models.files import shipped_families
from dmn.validation.elastic import compliance_errors
from rve.campaigns.design.random_paths import random_load_paths
from rve.campaigns.sweep import run_sweep
from rve.cells.morphologies.fibre_packing import gaussian_directions
from rve.study.family_plan import read_any_plan
from rve.study.store import StudyStore

NAMES = sized(list(shipped_families()), ["short-fibres"])
STORED_CELLS = ROOT / "benchmarks" / "families"
"""The cells' DNS takes hours, so it is kept here."""
POINTS = sized(2000, 8)


def unseen_cells(name):
    study, folder = ROOT / "examples" / f"{name}-family.toml", OUTPUT / f"{name}-family"
    if not folder.exists() and (archive := STORED_CELLS / f"{name}.tar.xz").exists():
        shutil.unpack_archive(archive, folder.parent, filter="data")
    plan = StudyStore(folder).resumed(read_any_plan(study))
    cases = plan.distinct_cases(study)
    return cases, run_sweep(plan.sweep, [*cases.values()], plan.counts, folder, no_progress)[1][
        : sized(None, 2)
    ]


def pair(*values):
    return " / ".join(map(percent, values))


def error_rows(name, cases, cells):
    provenance = dmn.check_family(dmn.Family.load(name), cells).model.provenance
    elastic = provenance.elastic["validation"]
    errors = pair(elastic.mean_error, elastic.max_error), pair(*elastic.scatter)
    first = [f"`{name}`", len(cells), *errors]
    for laws, check in zip(cases, provenance.checks, strict=True):
        yield [*first, laws, pair(check.median_error, check.max_error), pair(*check.scatter)]
        first = [""] * len(first)


def mori_tanaka(member, phases):
    """Mori-Tanaka with the cell's exact fourth-order tensor, so that no closure adds an error."""
    p = gaussian_directions(np.diag(member.values["orientation"]))
    fourth = np.einsum("ni,nj,nk,nl->ijkl", p, p, p, p) / len(p)
    glass, matrix = (Isotropy(c["E1"], c["nu12"]) for c in map(engineering_constants, phases))
    model = MoriTanaka(matrix, glass, member.values["fraction"], 20, N4=fourth, symmetrize=True)
    return model.effective_stiffness66


def mean_field_rows(family, cells):
    exact = np.concatenate([cell.data.homogenized for cell in cells])
    by_family = [family.select(**cell.values).stiffness(cell.data.stiffness) for cell in cells]
    by_mean_field = [[mori_tanaka(cell, C) for C in cell.data.stiffness] for cell in cells]
    for name, stiffness in {"The family": by_family, "Mori-Tanaka": by_mean_field}.items():
        errors = compliance_errors(stiffness := np.concatenate(stiffness), exact)
        E1 = np.abs(np.linalg.inv(exact)[:, 0, 0] / np.linalg.inv(stiffness)[:, 0, 0] - 1)
        yield [name, pair(errors.mean(), errors.max()), pair(E1.mean(), E1.max())]


def speed_row(family, case):
    rng, axes = np.random.default_rng(0), special_ortho_group.rvs(3, POINTS, random_state=0)
    tensors = axes * rng.dirichlet([1, 1, 1], POINTS)[:, None] @ axes.swapaxes(1, 2)
    given = dmn.Microstructure(fraction=rng.uniform(0.08, 0.2, POINTS), orientation=tensors)
    tree = family.select(0.15, (0.6, 0.3, 0.1))
    path, sizes = dmn.predict(tree, case).strain[1:], rng.uniform(0.5, 1.5, (POINTS, 1))

    def micro_seconds(network, microstructure):
        material = dmn.Composite(network, case.laws, threads=1)
        state, start = material.initial_state(POINTS, None, microstructure), time.process_time()
        for strain in path * mechanics(3).scale:
            state = material.update(sizes * strain, state)[2]
        return 1e6 * (time.process_time() - start) / POINTS / len(path)

    times = [[micro_seconds(family, given), micro_seconds(tree, None)] for _ in range(5)]
    return [tree.leaves, *map(two_digits, np.median(times, axis=0))]


def rotation_rows(family, case):
    """How far the answer moves when the tree is rotated about an axis that should not matter."""
    paths, rng = random_load_paths(case, 3, 0.03, sized(48, 2), 0), np.random.default_rng(0)
    for shares in ((1, 0, 0), (0.7, 0.15, 0.15), (0.5, 0.5, 0), (1 / 3,) * 3):
        elastic, plastic = [], []
        rotations = dmn.Symmetry(shares).turns(3, len(paths), rng)
        for path, rotation in zip(paths, rotations, strict=True):
            tree = family.select(rng.uniform(0.08, 0.2), shares)
            both = tree, replace(tree, normals=tree.normals @ rotation)
            first, second = (dmn.homogenize(network, path).stiffness[None] for network in both)
            elastic.append(compliance_errors(first, second)[0])
            plastic.append(dmn.compare(*(dmn.predict(network, path) for network in both)).error)
        title = ", ".join(f"{share:.2f}" for share in shares)
        yield [title, percent(max(elastic)), pair(np.median(plastic), max(plastic))]


unseen = {name: unseen_cells(name) for name in NAMES}
header = ["Family", "Cells", "Elastic: mean / worst", "Their scatter"]
header += ["Laws", "Paths: median / worst", "Their scatter"]
record("families", [header, *(row for name in NAMES for row in error_rows(name, *unseen[name]))])
family, case = dmn.Family.load("short-fibres"), example_case("glass-polymer")
header = ["Model", "Compliance: mean / worst, %", "E1: mean / worst, %"]
record("mori-tanaka", [header, *mean_field_rows(family, unseen["short-fibres"][1])])
header = ["Eigenvalues", "Elastic: worst, %", "Paths: median / worst, %"]
record("family-symmetry", [header, *rotation_rows(family, case)])
header = ["Leaves", "The family, µs", "One of its trees, µs"]
record("family-speed", [header, speed_row(family, case)])
