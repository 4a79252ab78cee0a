"""Stacks against lamination theory, and a weave's coupled network against its DNS.

The weave's DNS and its network stay in results/weave.
"""

import sys

from common import (  # isort: skip
    OUTPUT,
    errors,
    example_case,
    percent,
    process_cost,
    quantiles,
    sized,
)
import numpy as np
from tables import record

import dmn
import rve
from dmn.base.physics import IN_PLANE, mechanics

CASE, FOLDER = example_case("carbon-epoxy"), OUTPUT / "weave"
ANGLES = 0, 45, -45, 90


def in_plane_stress(stiffness):
    return np.linalg.inv(np.linalg.inv(stiffness)[IN_PLANE][:, IN_PLANE])


def stack_row(name):
    """Lamination theory takes the mean of the plies' stiffness in plane stress."""
    ply = dmn.load_network(name)
    laid = dmn.homogenize(ply, CASE).seen_from(ply.fibres.laying_axes)
    turns = (mechanics(2).rotation(dmn.Case(CASE.laws, angle=360 + a).axes(2)) for a in ANGLES)
    theory = np.mean([Q @ in_plane_stress(laid.stiffness) @ Q.T for Q in turns], axis=0)
    network = dmn.stack([{"network": ply, "thickness": 1, "angle": angle} for angle in ANGLES])
    material = dmn.Composite(network, CASE.laws, plane_stress=True)
    found = material.update(np.zeros((1, 3)), material.initial_state(1))[1][0]
    error = np.linalg.norm(found - theory) / np.linalg.norm(theory)
    return [f"`{name}`", len(network.weights), f"{error:.0e}"]


def weave_row():
    cell, case, file = FOLDER / "cell.msh", FOLDER / "case.toml", FOLDER / "net.json"
    if not file.exists():
        rve.generate("weave", **sized({}, {"voxels": 8})).save(cell)
        dmn.weave_case("fibres", CASE).save(case)
        options = ["-o", file, "--keep", FOLDER / "dns", "--jobs", 2]
        options += sized([], ["--paths=4", "--tests=2", "--modes=8", "--target=0.5"])
        process_cost(sys.executable, "-m", "rve", "reduce", cell, case, *options)
    network, tests = dmn.load_network(file), dmn.read_examples(*FOLDER.glob("dns/*-tests"))
    (dns,) = network.provenance.dns_errors.values()
    sizes = network.provenance.reduction.paths, f"{network.modes}, {network.points}", len(tests)
    return [*sizes, quantiles(errors(network, tests)), percent(dns.mesh) if dns.mesh else ""]


rows = [stack_row(name) for name in ("fibres", "fibres-coupled")]
record("stacks", [["Ply", "The stack's points", "Relative difference"], *rows])
record("weave", [["DNS paths", "Modes, points", "Tests", "Error, %", "Mesh error, %"], weave_row()])
