"""The iterative solvers for meshes match the direct solver, with far less factorising."""

import gc
import weakref
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from cells import corner_ball, grid_cell
from networks import PLASTIC, RUBBER, random_stiffness
from numpy.testing import assert_allclose

import dmn
import rve
from dmn.base.physics import mechanics
from rve.dns.fem import body, discretization
from rve.dns.fem.linear_solvers import cholesky, two_level
from rve.dns.fem.meshed import Meshed
from rve.dns.iteration.conjugate import ConjugateGradients, ErrorBound
from rve.dns.iteration.newton import equilibrate
from rve.dns.operator import CellLoad

pytestmark = pytest.mark.filterwarnings("ignore:.*the mortar method")


@pytest.fixture
def factorised(monkeypatch):
    """Counts the Cholesky factorisations, by the number of entries in the matrix."""
    sizes, factorize = Counter(), cholesky.Cholesky.factorize

    def counting(self, values):
        sizes[len(values)] += 1
        factorize(self, values)

    monkeypatch.setattr(cholesky.Cholesky, "factorize", counting)
    return sizes


@pytest.mark.parametrize(
    "case",
    [
        dmn.Case(PLASTIC, [{"steps": 10, "e11": 0.005}, {"steps": 4, "s11": 0, "s12": 0.05}]),
        dmn.Case(RUBBER, [{"steps": 8, "P11": 300.0}, {"steps": 4, "F12": 0.2}]),
    ],
)
def test_kept_factors(monkeypatch, factorised, case):
    cell = rve.generate("inclusions", count=2, size=0.05)
    curve, count = rve.simulate(cell, case), factorised.total()
    monkeypatch.setattr(body, "SMALL", np.inf)
    assert dmn.compare(rve.simulate(cell, case), curve).error < 3e-5
    assert factorised.total() - count > 3 * count


@pytest.mark.parametrize("kind", ["tied", "porous", "bricks"])
def test_two_levels_on_quadratic_solids(tmp_path, monkeypatch, factorised, kind):
    cell = {
        "tied": lambda: corner_ball(tmp_path, 3, 0.2),
        "porous": lambda: rve.generate("porous", dim=3, size=0.2),
        "bricks": lambda: rve.generate("layered", dim=3, count=1),
    }[kind]()
    C = random_stiffness(0, 2, dim=3) * [[[1e9]], [[1e11]]]
    laws = zip(cell.phases, C, ((1e-5, 0, 0), 4e-5), strict=False)
    case = dmn.Case(
        {label: dmn.Elastic(stiffness=matrix, alpha=alpha) for label, matrix, alpha in laws}
    )
    result, coarse = rve.homogenize(cell, case), max(factorised)
    # Where the two-level solver converges too slowly, the whole matrix is factorised.
    monkeypatch.setattr(two_level, "MOST_ITERATIONS", 1)
    direct = rve.homogenize(cell, case)
    assert max(factorised) > 5 * coarse
    assert_allclose(np.linalg.eigvals(np.linalg.solve(direct.stiffness, result.stiffness)), 1, 1e-6)
    assert_allclose(result.expansion, direct.expansion, atol=1e-6 * direct.expansion.max())


def test_two_levels_beyond_the_limit_of_factorising(monkeypatch):
    cell, case = rve.generate("spheres", count=1, size=0.16), dmn.Case(PLASTIC)
    expected = rve.homogenize(cell, case).stiffness
    monkeypatch.setitem(discretization.DIRECT_LIMITS, (3, True), 0)
    monkeypatch.delattr(discretization.Multigrid, "factorize")
    assert_allclose(rve.homogenize(cell, case).stiffness, expected, atol=1e-8 * expected.max())


class Diagonal:
    precision, values = np.float64, np.geomspace(1e-3, 1, 200)

    def product(self, direction, result):
        return direction @ np.multiply(self.values, direction, out=result)

    def precondition(self, residual, result):
        result[:] = residual
        return residual @ residual


@pytest.mark.parametrize(("least", "start"), [(1e-3, 0), (0.5, 40)])
def test_the_error_bound_holds_and_corrects_a_wrong_guess(least, start):
    solver = ConjugateGradients(system := Diagonal(), np.ones(200), x := np.zeros(200))
    bound, ratios = ErrorBound(solver, least), []
    for step in [solver.advance, solver.next_direction] * 120:
        step()
        ratios.append(bound() / (system.values @ (x + 1 / system.values) ** 2))
    assert min(ratios[start:]) >= 1 and max(ratios) < 100


def test_factors_from_a_failed_try_do_not_judge_the_next():
    cell, physics = rve.generate("inclusions", count=1, size=0.2), mechanics(2, True)
    mesh, rest = Meshed(cell, physics, None), physics.undeformed
    cell_body = mesh.body(dmn.Case(RUBBER).mixture(cell.labels, {}, 2))

    def load(*stretches):
        return CellLoad(np.zeros((4, 4)), np.array([*stretches, 0, 0]), 1.0, 0.0)

    start = cell_body.respond(np.append(np.zeros(mesh.size), rest), None, load(1.0, 1.0))
    expected = equilibrate(cell_body, start, None, load(1.1, 0.9), 0).solution.force[-4:]
    crushed = cell_body.respond(np.append(np.zeros(mesh.size), 0.2 * rest), start, load(1.0, 1.0))
    cell_body.step(np.append(np.ones(len(crushed.force) - 4), 0 * rest), np.zeros((4, 4)), 0)
    assert equilibrate(cell_body, start, crushed.unknowns, load(-1.0, 1.0), 0).status
    found = equilibrate(cell_body, start, None, load(1.1, 0.9), 0).solution.force[-4:]
    assert_allclose(found, expected, atol=1e-6 * expected.max())


@pytest.mark.parametrize("load", [{"e11": 0.002}, {"steps": 2, "s12": 10.0}])
def test_a_path_frees_its_factors_without_the_collector(load):
    law, kept, meshes = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]]), {}, []

    def observe(step, snapshot, last=kept):
        last["snapshot"] = snapshot
        meshes.append(weakref.ref(snapshot._mesh))

    gc.disable()
    try:
        with suppress(dmn.SolveError):
            case = dmn.Case({"1": law, "2": law}, [load])
            rve.simulate(grid_cell(np.eye(2, dtype=int)), case, observe=observe)
        del observe, kept
        assert meshes and not any(reference() for reference in meshes)
    finally:
        gc.enable()
