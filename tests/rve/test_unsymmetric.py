"""Laws whose tangent is not symmetric, in the DNS."""

import numpy as np
import pytest
from cells import image, sphere
from laws import METAL, VOCE
from numpy.testing import assert_allclose

import dmn
import rve
from rve.dns.fem import discretization
from rve.dns.iteration import newton
from rve.dns.iteration.gmres import RESTART, Gmres

SURFACE = dmn.Paraboloid(ratio=1.5, nu_plastic=0.45)
LAWS = {
    "1": dmn.Elastic(E=5000, nu=0.2),
    "0": dmn.Plastic(**METAL, hardening=VOCE, surface=SURFACE),
}
SMALL = dmn.Case(LAWS, [{"steps": 3, "e11": 0.006, "e12": 0.002}])
FINITE = dmn.Case(LAWS, [{"steps": 3, "F11": 1.006, "F12": 0.004}])


class Dense:
    precision = np.float64

    def __init__(self, matrix):
        self.matrix = matrix

    def product(self, direction, result):
        result[:] = self.matrix @ direction

    def precondition(self, residual, result):
        result[:] = residual / self.matrix.diagonal()
        return residual @ result


def test_gmres_solves_an_unsymmetric_system_over_several_cycles():
    rng = np.random.default_rng(0)
    skew, force = rng.normal(size=(100, 100)), 1e30 * rng.normal(size=100)
    matrix = np.diag(rng.uniform(1, 10, 100)) + skew - skew.T
    solver = Gmres(Dense(matrix), force, solution := np.zeros(100))
    assert solver.reduce_to(1e-20 * solver.imbalance, 1000) and solver.iterations > RESTART
    assert_allclose(matrix @ solution, -force, atol=1e22)


@pytest.mark.parametrize("case", [SMALL, FINITE])
def test_newtons_method_converges_quadratically_on_a_mesh(case, monkeypatch):
    residuals, step = [], newton._step

    def recorded(body, force, tolerance, load):
        found = step(body, force, tolerance, load)
        residuals.append(found and found.decrement**0.5)
        return found

    monkeypatch.setattr(newton, "_step", recorded)
    rve.simulate(rve.cell_from_array(sphere(6, 2)), case, degree=2)
    # These are the first load step's, once the points that yield no longer change.
    *_, first, second, third = residuals[: residuals.index(None, 2)]
    assert third / second < 1e-2 and third / second < (second / first) ** 1.5


@pytest.mark.slow
@pytest.mark.parametrize(("case", "dim"), [(SMALL, 2), (FINITE, 2), (SMALL, 3)])
def test_images_factors_and_multigrid_agree(case, dim, monkeypatch):
    cell = rve.cell_from_array(sphere(40 if dim == 2 else 11, dim))
    direct = rve.simulate(cell, case, solver="fem")
    assert dmn.compare(direct, rve.simulate(cell, case, solver="fft")).error < 1e-4
    monkeypatch.setattr(
        discretization, "DIRECT_LIMITS", dict.fromkeys(discretization.DIRECT_LIMITS, 0)
    )
    assert dmn.compare(direct, rve.simulate(cell, case, solver="fem")).error < 1e-4


def test_a_layered_image_is_the_networks_laminate():
    cell = image(np.arange(4)[:, None].repeat(2, 1) > 0)
    layers = dmn.Network(2, cell.phases, [0, 1], [0.25, 0.75], [[0, 1]], [[0, 1]])
    case = dmn.Case(dict(zip(cell.phases, LAWS.values(), strict=True)), SMALL.segments)
    with pytest.warns(UserWarning, match="never checked"):
        expected = dmn.predict(layers, case)
    assert dmn.compare(expected, rve.simulate(cell, case)).error < 1e-7


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the mesh error")
def test_a_coupled_network_is_built_for_non_associated_flow():
    network = rve.reduce(rve.cell_from_array(sphere(8, 2)), SMALL, paths=8, modes=16, tests=4)
    assert network.provenance.reduction.worst_error < 0.02
