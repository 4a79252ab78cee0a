from dataclasses import replace

import numpy as np
import pytest
from networks import PLASTIC, RUBBER, random_network, random_stiffness, single_leaf
from numpy.testing import assert_allclose

import dmn
from dmn.base.physics import mechanics, plane_rotation

NEO_HOOKE = {"1": dmn.NeoHooke(E=10, nu=0.3), "2": dmn.NeoHooke(E=1, nu=0.45)}


def strain_load(physics, vector, steps=1):
    return {"steps": steps} | dict(zip(physics.strain_names, vector / physics.scale, strict=True))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("laws", "size"), [(PLASTIC, 4e-3), (RUBBER, 0.03), (NEO_HOOKE, 0.1)])
def test_consistent_tangent_matches_finite_differences(seed, dim, laws, size):
    physics, network = mechanics(dim, laws is not PLASTIC), random_network(seed, 9, dim)
    first, second = physics.undeformed + size * np.random.default_rng(seed).normal(
        size=(2, physics.size)
    )

    def end(vector):
        segments = [strain_load(physics, first, 3), strain_load(physics, vector)]
        curve = dmn.predict(network, dmn.Case(laws, segments))
        return curve.stress[-1] * physics.scale, curve.tangent[-1]

    h, tangent = 1e-5 * size, end(second)[1]
    columns = [
        (end(second + step)[0] - end(second - step)[0]) / (2 * h)
        for step in h * np.eye(physics.size)
    ]
    assert_allclose(np.transpose(columns), tangent, atol=1e-6 * np.abs(tangent).max())


@pytest.mark.parametrize("seed", range(3))
def test_elastic_prediction_agrees_with_homogenization(seed):
    laws = {str(i + 1): dmn.Elastic(stiffness=C) for i, C in enumerate(random_stiffness(seed, 2))}
    network = random_network(seed, rotated=True)
    case = dmn.Case(laws, [{"e11": 0.01, "s22": 0.3, "e12": -0.02}])
    curve, scale = dmn.predict(network, case), mechanics(2).scale
    C = dmn.homogenize(network, case).stiffness
    assert_allclose(curve.stress[-1] * scale, C @ (curve.strain[-1] * scale), rtol=1e-10)


def test_frame_indifference():
    physics, network = mechanics(2, True), random_network(0)
    F, R = np.array([[1.3, 0.2], [-0.1, 0.8]]), plane_rotation(0.7)
    P, turned = (
        physics.to_tensor(
            dmn.predict(
                network, dmn.Case(RUBBER, [strain_load(physics, physics.to_vector(G), 20)])
            ).stress[-1]
        )
        for G in (F, R @ F)
    )
    assert_allclose(turned, R @ P, rtol=1e-8)
    assert_allclose(P @ F.T, F @ P.T, rtol=1e-8)


def test_turning_the_network_and_the_load_turns_the_stress():
    physics, network, R = mechanics(2), random_network(1), plane_rotation(0.4)
    strain, Q = np.array([0.004, -0.001, 0.006]), physics.rotation(R)
    plain = dmn.predict(network, dmn.Case(PLASTIC, [strain_load(physics, strain, 5)]))
    turned_network = replace(network, normals=network.normals @ R.T)
    turned = dmn.predict(turned_network, dmn.Case(PLASTIC, [strain_load(physics, Q @ strain, 5)]))
    assert_allclose(
        turned.stress[-1] * physics.scale, Q @ (plain.stress[-1] * physics.scale), rtol=1e-8
    )


def test_leaf_fields_average_to_the_curve():
    network = random_network(2)
    curve = dmn.predict(network, dmn.Case(PLASTIC, [{"steps": 9, "e11": 0.01}]), leaf_fields=True)
    assert_allclose(network.weights @ curve.leaves.strain, curve.strain, atol=1e-10)
    assert_allclose(network.weights @ curve.leaves.stress, curve.stress, atol=1e-8)
    assert [state.shape[1] for state in curve.leaves.state[:2]] == [0, 5]
    assert curve.leaves.state[1][-1, 0] > 0


def test_a_component_keeps_its_control_and_ramps_from_where_it_is():
    segments = [{"steps": 4, "e11": 0.01}, {"steps": 2, "e12": 0.002}, {"steps": 2, "s11": 0.0}]
    curve = dmn.predict(random_network(0), dmn.Case(PLASTIC, segments))
    assert_allclose(curve["e11"][4:7], 0.01)
    assert_allclose(curve["e12"][5:], [(curve["e12"][4] + 0.002) / 2, 0.002, 0.002, 0.002])
    assert_allclose(curve["s11"][7:], [curve["s11"][6] / 2, 0])
    assert not curve["s22"].any()


@pytest.mark.parametrize("seed", range(20))
def test_hard_paths_converge_on_random_trees(seed):
    rng, network = np.random.default_rng(seed), random_network(seed, 24)
    laws = {
        "1": dmn.Elastic(E=100 * 10 ** rng.uniform(-6, 6), nu=0.2),
        "2": dmn.J2(E=100, nu=rng.choice([0.3, 0.499]), hardening=[[0, 0.1]]),
    }
    segments = [
        {"steps": int(rng.integers(1, 6)), "e11": e11, "e12": e12}
        for e11, e12 in rng.uniform(-0.03, 0.03, (3, 2))
    ]
    curve = dmn.predict(network, dmn.Case(laws, [*segments, {}]))
    assert_allclose(curve.stress[-1], curve.stress[-2], atol=1e-6 * np.abs(curve.stress).max())
    stretched = dmn.predict(network, dmn.Case(RUBBER, [{"steps": 10, "F11": 2.0}]))
    assert (np.diff(stretched["P11"]) > 0).all()


def test_a_stress_beyond_the_limit_load_fails_with_the_converged_steps():
    law = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])
    case = dmn.Case({"1": law, "2": law}, [{"steps": 10, "s12": 0.1}])
    with pytest.raises(dmn.SolveError, match="limit load") as failure:
        dmn.predict(random_network(0), case)
    assert_allclose(failure.value.curve["s12"], 0.01 * np.arange(6))


def test_a_failure_under_a_prescribed_strain_is_not_blamed_on_a_limit_load():
    through_zero = [{"steps": 2, "F11": -1.0, "F22": -1.0}]
    with pytest.raises(dmn.SolveError, match=r"step 1 of 2.*inside out") as failure:
        dmn.predict(single_leaf(), dmn.Case({"1": RUBBER["1"]}, through_zero))
    assert "limit load" not in str(failure.value)
