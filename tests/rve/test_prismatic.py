"""Continuous fibres, which are solved on their cross-section."""

from dataclasses import replace

import numpy as np
import pytest
from networks import PLASTIC, RUBBER, random_stiffness

import dmn
import rve
from dmn.base.physics import mechanics
from rve.dns.solvers import operator


@pytest.fixture(scope="module")
def fibre():
    return rve.generate("fibres", count=1, size=0.16)


def solved(cell, case):
    steps = []
    return rve.simulate(cell, case, observe=lambda _, snapshot: steps.append(snapshot)), steps[-1]


def by_triangle(cell, values):
    corners = cell.points[cell.elements[:, :4], :2].round(9)
    triangle = np.unique(
        [np.unique(vertices, axis=0) for vertices in corners], axis=0, return_inverse=True
    )
    return np.array([np.bincount(triangle[1].ravel(), column) for column in values.T])


def test_the_section_gives_what_the_tetrahedra_give(fibre, tmp_path):
    C = random_stiffness(0, 2, dim=3)
    laws = {"1": dmn.Elastic(stiffness=C[0]), "2": dmn.Elastic(stiffness=C[1])}
    case = dmn.Case(laws, [{"e11": 0.01, "e13": 0.005, "e33": -0.004}])
    fibre.save(tmp_path / "fibre.msh")
    saved = rve.load_cell(tmp_path / "fibre.msh")
    # A copy has no record of its generator, and so is solved as any other mesh.
    cells = saved, replace(saved)
    sizes = [operator(cell, mechanics(3), None, (), "fem").size for cell in cells]
    assert sizes[0] == pytest.approx(sizes[1] / 2, abs=3)
    (curve, fields), (expected, others) = (solved(cell, case) for cell in cells)
    assert dmn.compare(expected, curve).error < 1e-3
    moved = fields.displacement - others.displacement
    assert np.ptp(moved, axis=0).max() < 0.01 * np.ptp(others.displacement)
    for name in ("strain", "stress"):
        # A tetrahedron weighs one corner of its triangle twice, so three make up its mean.
        found, right = (
            by_triangle(saved, getattr(snapshot, name)) for snapshot in (fields, others)
        )
        assert np.linalg.norm(found - right) < 0.02 * np.linalg.norm(right)


@pytest.mark.parametrize(
    ("laws", "load", "held"),
    [
        (PLASTIC, {"steps": 4, "e11": 0.01}, {"e33": 0.0}),
        (RUBBER, {"steps": 2, "F11": 1.2}, {"F33": 1.0}),
    ],
)
def test_held_along_the_fibres_it_converges_to_the_plane_cell(laws, load, held):
    """The mean dilatation spreads over three strains in the 3D cell, but over two in the 2D one."""

    def difference(refinement):
        options = {"count": 1, "size": 0.16, "fraction": 0.4, "refinement": refinement}
        plane = rve.simulate(rve.generate("inclusions", **options), dmn.Case(laws, [load]))
        solid = rve.simulate(rve.generate("fibres", **options), dmn.Case(laws, [load | held]))
        return abs(solid.stress[-1, 0] / plane.stress[-1, 0] - 1)

    assert difference(2) < min(difference(1) / 2, 0.005)
