"""Coupled networks with modes of the pressure: their equations, their solver and their file."""

import json
from dataclasses import replace

import numpy as np
import pytest
from laws import NON_ASSOCIATED
from networks import PLASTIC, random_coupled, with_pressure_modes
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import dmn
from dmn.base.physics import mechanics
from dmn.kernels.system import NewtonOptions
from dmn.online.prediction import predict_as_far_as_possible

FILLER = dmn.NeoHooke(E=30, nu=0.3)
LOAD = [{"steps": 3, "F11": 1.3, "F12": 0.1}, {"steps": 3, "P11": 0.0, "F22": 1.1, "F21": -0.1}]


def filled(nu, dim=2, **more):
    laws = {"1": FILLER, "2": dmn.Yeoh(C10=0.5, nu=nu, **more)}
    remainder = np.sqrt(laws["2"].moduli[1] / laws["2"].moduli[0])
    return with_pressure_modes(random_coupled(0, dim=dim), [1, remainder]), laws


def test_the_solution_is_the_least_of_the_energy_with_the_projected_volume():
    (network, laws), physics = filled(0.499), mechanics(2, True)
    curve = dmn.predict(network, dmn.Case(laws, LOAD[:1]))
    w, rubber = network.weights, network.phase == 1
    shapes = np.column_stack([np.ones(network.points), network.pressures]) * rubber[:, None]
    projection = shapes @ np.linalg.solve(shapes.T * w @ shapes, shapes.T * w)

    def energy(a, mean):
        F = physics.to_tensor(mean) @ (np.eye(2) + physics.to_tensor(network.gradients @ a))
        J = np.linalg.det(F)
        given = np.where(rubber, projection @ J + network.remainder[1] * (J - projection @ J), J)
        I1, (K, G) = np.sum(F**2, (1, 2)) * given / J + 1, FILLER.moduli
        filler = G / 2 * (I1 - 3) - G * np.log(given) + (K / 2 - G / 3) * np.log(given) ** 2
        matrix = 0.5 * (I1 / given ** (2 / 3) - 3) + laws["2"].moduli[0] / 2 * (given - 1) ** 2
        return w @ np.where(rubber, matrix, filler)

    mean = curve.strain[-1]
    with np.errstate(invalid="ignore"):
        a = minimize(energy, np.zeros(network.modes), (mean,), "SLSQP", tol=1e-16).x
    stress = [(energy(a, mean + h) - energy(a, mean - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    assert_allclose(curve.stress[-1], stress, atol=2e-4 * np.abs(stress).max())


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("nu", [0.49, 0.4999])
def test_the_bulk_modulus_does_not_slow_newtons_method(nu, dim):
    """No step may be cut, although each is a stretch of a tenth."""
    (network, laws), options = filled(nu, dim), NewtonOptions(most_cuts=0)
    curve, failure = predict_as_far_as_possible(network, dmn.Case(laws, LOAD), options=options)
    assert failure is None
    assert_allclose(curve.stress, dmn.predict(network, dmn.Case(laws, LOAD)).stress, atol=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_many_points_and_the_linear_limit_agree_with_predict(dim):
    network, laws = filled(0.4999, dim, prony=[[0.3, 0, 1]], mullins={"r": 2, "m": 0.1})
    case = dmn.Case(laws, [LOAD[0] | {"tolerance": 0}, LOAD[1]])
    curve, material = dmn.predict(network, case), dmn.Composite(network, laws)
    state = material.initial_state(3)
    for F, P, A in zip(curve.strain[1:], curve.stress[1:], curve.tangent[1:], strict=True):
        stress, tangent, state = material.update(np.tile(F, (3, 1)), state, dt=1 / 3)
        assert_allclose(stress[1], P, atol=1e-4)
        assert_allclose(tangent[1], A, atol=1e-5 * np.abs(A).max())
    to_mandel = mechanics(dim).of_gradient
    at_rest = to_mandel @ curve.tangent[0] @ to_mandel.T
    assert_allclose(dmn.homogenize(network, case).stiffness, at_rest, rtol=1e-7, atol=1e-7)


def test_an_unsymmetric_law_has_its_exact_tangent():
    network, laws = filled(0.499)[0], PLASTIC | {"2": NON_ASSOCIATED}
    case = dmn.Case(laws, [{"steps": 2, "F11": 1.01, "F12": 0.004}])
    curve = dmn.predict(network, case)
    ends = [
        [
            dmn.predict(network, case.along([curve.strain[1], curve.strain[2] + h])).stress[-1]
            for h in steps
        ]
        for steps in (1e-7 * np.eye(4), -1e-7 * np.eye(4))
    ]
    expected = np.subtract(*ends).T / 2e-7
    assert np.abs(expected - expected.T).max() > 1e-3 * np.abs(expected).max()
    assert_allclose(curve.tangent[-1], expected, atol=2e-5 * np.abs(expected).max())


def test_equal_phases_are_exact_under_any_pressure():
    network, law = filled(0.499)[0], dmn.NeoHooke(E=3, nu=0.499, alpha=1e-3)
    load = [{"steps": 2, "F11": 1.2, "F22": 0.8, "temperature": 10}]
    alone = dmn.CoupledNetwork(2, ("1",), [0], [1], np.zeros((1, 4, 0)))
    expected = dmn.predict(alone, dmn.Case({"1": law}, load)).stress
    found = dmn.predict(network, dmn.Case({"1": law, "2": law}, load)).stress
    assert_allclose(found, expected, atol=1e-7)


def test_the_file_keeps_the_modes_of_both_regimes_and_refuses_broken_ones(tmp_path):
    finite, file = filled(0.499)[0], tmp_path / "a.json"
    network = replace(with_pressure_modes(finite, [0.5, 0.2], 1), finite=finite)
    network.save(file)
    for saved, loaded in zip(
        *((n, n.finite) for n in (network, dmn.load_network(file))), strict=True
    ):
        assert np.array_equal(saved.pressures, loaded.pressures)
        assert np.array_equal(saved.remainder, loaded.remainder)
    content = json.loads(file.read_text())
    for change, cause in [
        ({"remainder": None}, "needs a remainder"),
        ({"finite_remainder": [1, 0]}, "above 0"),
        (
            {"points": [*content["points"][:-1], content["finite_points"][-1]]},
            "as many 'pressures'",
        ),
    ]:
        file.write_text(json.dumps(content | change))
        with pytest.raises(dmn.InputError, match=cause):
            dmn.load_network(file)
