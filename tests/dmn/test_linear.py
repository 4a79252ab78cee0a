from dataclasses import replace

import numpy as np
import pytest
from networks import paper_laminate, paper_rotation, random_network, random_stiffness
from numpy.linalg import eigvalsh, inv
from numpy.testing import assert_allclose

import dmn

TREES = [(seed, dim) for seed in range(5) for dim in (2, 3)]


@pytest.mark.parametrize("seed", range(5))
def test_laminate_matches_the_papers_closed_form(seed):
    C = random_stiffness(seed, 2)
    f1, theta = np.random.default_rng(seed).uniform((0.05, -3), (0.95, 3))
    normal = [-np.sin(theta), np.cos(theta)]
    network = dmn.Network(2, ("1", "2"), [0, 1], [f1, 1 - f1], [[0, 1]], [normal])
    R = paper_rotation(theta)
    expected = R.T @ paper_laminate(*(R @ inv(C) @ R.T), f1) @ R
    assert_allclose(inv(dmn.effective_stiffness(network, C)), expected, atol=1e-12)


@pytest.mark.parametrize(("seed", "dim"), TREES)
def test_equal_phases_are_exact(seed, dim):
    C = random_stiffness(seed, dim=dim)
    assert_allclose(dmn.effective_stiffness(random_network(seed, 20, dim), [C, C]), C, atol=1e-11)


@pytest.mark.parametrize(("seed", "dim"), TREES)
def test_voigt_and_reuss_bounds(seed, dim):
    network = random_network(seed, 17, dim, ("a", "b", "c"))
    C, f = random_stiffness(seed, 11, 3, dim=dim), list(network.fractions.values())
    effective = dmn.effective_stiffness(network, C)
    assert eigvalsh(np.einsum("p,spij->sij", f, C) - effective).min() > -1e-10
    assert eigvalsh(effective - inv(np.einsum("p,spij->sij", f, inv(C)))).min() > -1e-10


@pytest.mark.parametrize("dim", [2, 3])
def test_sensitivities_match_finite_differences(dim):
    network, C = random_network(3, 7, dim, rotated=True), random_stiffness(3, 2, dim=dim)
    exact, h = dmn.sensitivities(network, C), 1e-6
    change = random_stiffness(9, 2, dim=dim)
    ends = [dmn.effective_stiffness(network, C + sign * h * change) for sign in (1, -1)]
    predicted = np.einsum("pijkl,pkl->ij", exact.by_phase, change)
    assert_allclose(predicted, (ends[0] - ends[1]) / (2 * h), atol=1e-6)
    for leaf, step in enumerate(h * np.eye(7)):
        ends = [
            dmn.effective_stiffness(replace(network, weights=network.weights + sign * step), C)
            for sign in (1, -1)
        ]
        assert_allclose(exact.by_weight[leaf], (ends[0] - ends[1]) / (2 * h), atol=1e-6)


def test_a_rotations_columns_are_the_material_axes():
    c = np.sqrt(0.5)
    network = dmn.Network(2, ("1",), [0], [1.0], [], [], [[[c, -c], [c, c]]])
    C = dmn.effective_stiffness(network, [np.diag([10.0, 1.0, 1.0])])
    along_the_diagonal = np.array([0.5, 0.5, c])
    assert along_the_diagonal @ C @ along_the_diagonal == pytest.approx(10)


def test_thermal_expansion_obeys_levins_relation():
    laws = {"1": dmn.Elastic(E=9, nu=0.2, alpha=1e-5), "2": dmn.Elastic(E=1, nu=0.35, alpha=6e-5)}
    network, case = random_network(1, 9, 3), dmn.Case(laws, [{"temperature": 50}])
    result = dmn.homogenize(network, case)
    D1, D2 = (inv(law.matrix()) for law in laws.values())
    one = np.array([1, 1, 1, 0, 0, 0])
    levin = 1e-5 * one + (inv(result.stiffness) - D1) @ inv(D2 - D1) @ (5e-5 * one)
    assert_allclose(result.expansion, levin, atol=1e-15)
    curve = dmn.predict(network, case)
    assert_allclose(curve.strain[-1] * curve.notation.scale, 50 * levin, atol=1e-13)
