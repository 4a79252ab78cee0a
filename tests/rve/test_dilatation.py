"""The elements that take their mean dilatation, of every shape and in both regimes."""

from functools import cache

import numpy as np
import pytest
from cells import grid_cell, image, sphere
from networks import PLASTIC
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh
from support import FAULTS, FIRST_RELEASE, quietly, refusal, run, run_json

import dmn
import rve
from dmn.base.physics import mechanics
from rve.cells.refinement import refined
from rve.dns.fem.dilatation import Projection
from rve.dns.fem.f_bar import FBar, Response
from rve.dns.fem.meshed import Meshed
from rve.dns.operator import CellLoad

PATTERN = np.array([[0, 1, 1], [0, 0, 1], [1, 1, 1]])
ELEMENTS = {
    "triangles": (lambda: grid_cell(PATTERN), 2),
    "curved triangles": (lambda: rve.generate("inclusions", count=1, size=0.3), 2),
    "quadrilaterals": (lambda: distorted(grid_cell(PATTERN, triangles=False)), 1),
    "curved quadrilaterals": (lambda: grid_cell(PATTERN, triangles=False, warp=0.05), 2),
    "tetrahedra": (lambda: rve.extrude(grid_cell(PATTERN), 0.4), 2),
    "hexahedra": (lambda: distorted(rve.extrude(grid_cell(PATTERN, triangles=False), 0.4)), 1),
    "quadratic hexahedra": (lambda: rve.extrude(grid_cell(PATTERN[1:], triangles=False), 0.4), 2),
}
FLOWING = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1], [1, 2]])


def distorted(cell):
    inner = (np.abs(cell.points[:, :2] - 0.5) < 0.49).all(axis=1)
    points = cell.points.copy()
    points[inner, :2] += 0.08 * np.sin(9 * points[inner, 1::-1] + 5 * points[inner, :2])
    return rve.Cell(points, cell.elements, cell.element_type, cell.element_phase, cell.phases)


@cache
def element(name):
    make, degree = ELEMENTS[name]
    return make(), degree


@pytest.mark.parametrize("name", ELEMENTS)
@pytest.mark.parametrize("finite", [False, True])
def test_equal_phases_that_hardly_change_volume_give_their_own_answer(name, finite):
    cell, degree = element(name)
    law = (dmn.NeoHooke if finite else dmn.Elastic)(E=3, nu=0.4999)
    load = {"steps": 2, "F11": 1.3, "F12": 0.2} if finite else {"e11": 0.01, "e12": 0.004}
    case, last = dmn.Case({"1": law, "2": law}, [load]), {}
    curve = quietly(rve.simulate, cell, case, degree, observe=last.__setitem__)
    exact = dmn.predict(dmn.load_network("inclusions" if cell.dim == 2 else "spheres"), case)
    assert dmn.compare(exact, curve).error < 1e-7
    assert np.abs(last[len(curve) - 1].fluctuation).max() < 1e-9


@pytest.mark.parametrize("name", ELEMENTS)
@pytest.mark.parametrize("finite", [False, True])
def test_the_tangent_and_its_matrix_match_differences(name, finite):
    (cell, degree), rng = element(name), np.random.default_rng(0)
    laws = {"1": dmn.NeoHooke(E=30, nu=0.3), "2": dmn.MooneyRivlin(A=1, B=0.5, nu=0.49)}
    laws = laws if finite else {"1": dmn.Elastic(E=500, nu=0.2), "2": FLOWING}
    physics = mechanics(cell.dim, finite)
    mesh = Meshed(cell, physics, degree, (False, True))
    body = mesh.body(dmn.Case(laws).mixture(cell.labels, {}, cell.dim))
    load = CellLoad(np.eye(physics.size), np.zeros(physics.size), 1.0, 0.0)
    rest = np.append(np.zeros(mesh.size), physics.undeformed)
    direction = rng.normal(size=len(rest))
    unknowns = rng.normal(size=len(rest))
    unknowns = rest + unknowns * (0.2 if finite else 0.01) / np.abs(body.strain(unknowns)).max()

    def force(step):
        forces = body.respond(unknowns + step * direction, None, load).force
        return np.append(forces[: mesh.size], forces[-physics.size :])

    expected = (force(1e-9) - force(-1e-9)) / 2e-9
    force(0)
    body._free = load.free
    body.product(direction, found := np.empty_like(direction))
    assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
    direction[mesh.size :] = 0
    body.product(direction, found)
    assembled = mesh.solver.sparse(body._matrix()) @ direction[: mesh.size]
    assert_allclose(assembled, found[: mesh.size], atol=1e-11 * np.abs(found).max())


@pytest.mark.parametrize("name", ELEMENTS)
def test_no_displacement_is_free_of_energy_and_many_keep_the_volume(name):
    cell, degree = element(name)
    physics = mechanics(cell.dim)

    def matrix(averaged, bulk):
        mesh = Meshed(cell, physics, degree, (averaged, averaged))
        tangent = np.eye(physics.size) + bulk * np.outer(physics.identity, physics.identity)
        values = mesh.matrix(np.tile(tangent, (len(mesh.weights), 1, 1)))
        return mesh.solver.sparse(values).toarray()

    shear = matrix(False, 0)
    assert eigvalsh(matrix(True, 0), shear)[0] > 0.02
    mean, full = (np.sum(eigvalsh(matrix(averaged, 1e8), shear) < 10) for averaged in (True, False))
    assert mean > 0.4 * len(shear) and mean > 1.15 * full


def test_a_point_cannot_shrink_for_free():
    physics, weights = mechanics(2, True), np.full((1, 3), 1 / 3)
    projection = Projection(weights, np.zeros((3, 2)), np.array([True]), linear=False)

    def pull(size):
        """The first point's stress when it is scaled by `size`.

        The other points keep the element's volume, and the law itself gives no stress.
        """
        F = np.outer([size, *[((3 - size**2) / 2) ** 0.5] * 2], physics.identity)
        points = FBar(physics, F, projection)
        assert_allclose(points.modified, np.tile(physics.identity, (3, 1)))
        return Response(points, 0 * F, np.zeros((3, 4, 4)), np.ones(3)).stress[0, 0]

    assert pull(1) == pytest.approx(0, abs=1e-14) and pull(1e-3) < -900
    assert np.isnan(FBar(physics, np.tile([1.0, -1, 0, 0], (3, 1)), projection).modified).all()


@pytest.mark.parametrize(("triangles", "degree"), [(True, 2), (False, 1), (False, 2)])
def test_a_particle_that_blocks_no_slip_line_leaves_the_limit_load_as_it_is(triangles, degree):
    """The matrix slips at 45° between the particles, at its own limit in plane strain."""
    cell = refined(refined(distorted(grid_cell(np.pad([[0]], 2, constant_values=1), triangles))))
    laws = {"1": dmn.Elastic(E=1000, nu=0.2), "2": dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])}
    case = dmn.Case(laws, [{"steps": 4, "e11": 0.05}])
    excess = quietly(rve.simulate, cell, case, degree)["s11"][-1] / (0.2 / 3**0.5) - 1
    with pytest.warns(UserWarning, match="degree 1 locks") if degree == 1 else np.errstate():
        locked = rve.simulate(cell, case, degree, dilatation="full")["s11"][-1] / (0.2 / 3**0.5) - 1
    assert -1e-3 < excess < 0.02 and excess < 0.6 * locked


def test_packed_discs_in_a_matrix_that_stops_hardening():
    """Refined twice, this geometry gives 111.2 MPa; further refinement lowers that by 0.1 %."""
    case, packed = dmn.Case.load(FAULTS / "epoxy.toml"), {"fraction": 0.55, "count": 40, "seed": 2}
    straight = rve.generate("inclusions", **packed, straight=True)
    assert rve.simulate(straight, case, dilatation="full")["s11"][-1] > 135
    assert rve.simulate(straight, case)["s11"][-1] == pytest.approx(118, rel=0.01)
    graded = rve.generate("inclusions", **packed)
    assert graded.element_count < straight.element_count
    assert rve.simulate(graded, case)["s11"][-1] == pytest.approx(111.1, rel=0.02)


def test_only_the_phases_that_need_it_are_averaged():
    cell = element("triangles")[0]

    def last(laws, plane_stress=None, **options):
        case = dmn.Case(laws, [{"steps": 2, "e11": 0.005}], plane_stress)
        return rve.simulate(cell, case, **options)["s11"][-1]

    elastic = {"1": PLASTIC["1"], "2": dmn.Elastic(E=100, nu=0.3)}
    assert last(elastic) == last(elastic, dilatation="full") > last(elastic, dilatation="mean")
    assert last(PLASTIC, dilatation="full") > last(PLASTIC) > last(PLASTIC, dilatation="mean")
    assert last(PLASTIC, True) == last(PLASTIC, True, dilatation="full")


def test_the_walls_of_pores_are_not_too_soft():
    cell = rve.generate("porous", count=3, fraction=0.4, size=0.12)
    case = dmn.Case({"2": PLASTIC["2"]}, [{"steps": 2, "e11": 0.002}])
    assert dmn.compare(rve.simulate(refined(cell), case), rve.simulate(cell, case)).error < 0.01
    meshed = grid_cell(np.pad([[0]], 1, constant_values=1))
    holed = grid_cell(np.pad([[-1]], 1, constant_values=0))
    curves = (
        rve.simulate(meshed, dmn.Case({"1": dmn.Void(), "2": PLASTIC["2"]}, case.segments)),
        rve.simulate(holed, dmn.Case({"1": PLASTIC["2"]}, case.segments)),
    )
    assert dmn.compare(*curves).error < 1e-4


def test_voxels_are_as_they_were_unless_told_to_average():
    cell, case = image(~sphere(8, 2)), dmn.Case(PLASTIC, [{"steps": 2, "e11": 0.005}])
    curves = [
        rve.simulate(cell, case, dilatation=choice).stress for choice in ("auto", "mean", "full")
    ]
    assert np.array_equal(curves[0], curves[1]) and np.array_equal(curves[0], curves[2])
    auto, mean = (
        rve.homogenize(cell, case, dilatation=choice).stiffness for choice in ("auto", "mean")
    )
    assert mean[0, 0] < auto[0, 0]


def test_samples_choose_their_element_one_by_one():
    cell = element("curved triangles")[0]
    data = rve.sample(cell, 30, space="soft")
    full = rve.sample(cell, 30, space="soft", dilatation="full")
    changed = np.abs(data.homogenized / full.homogenized - 1).max(axis=(1, 2)) > 1e-9
    assert 0 < changed.sum() < 30
    for index in (changed.argmax(), changed.argmin()):
        laws = dict(
            zip("12", (dmn.Elastic(stiffness=C) for C in data.stiffness[index]), strict=True)
        )
        alone = rve.homogenize(cell, dmn.Case(laws)).stiffness
        assert_allclose(data.homogenized[index], alone, atol=1e-9 * alone.max())


def test_the_commands_take_the_choice(tmp_path):
    given = FIRST_RELEASE / "cell.msh", FIRST_RELEASE / "case.toml"
    run("rve", "simulate", *given, "-o", tmp_path / "a.csv", "--dilatation", "full")
    stored = dmn.Curve.load(FIRST_RELEASE / "study/square/tension/dns.csv")
    assert dmn.compare(stored, dmn.Curve.load(tmp_path / "a.csv")).error < 1e-7
    found = run_json("rve", "homogenize", *given, "--dilatation", "mean")["stiffness"]
    cell, case = rve.load_cell(given[0]), dmn.Case.load(given[1])
    assert_allclose(found, rve.homogenize(cell, case, dilatation="mean").stiffness, atol=1e-9)
    assert "did you mean 'mean'" in refusal("rve", "homogenize", *given, "--dilatation", "means")
