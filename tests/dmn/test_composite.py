from dataclasses import replace

import numpy as np
import pytest
from laws import WARM
from networks import PLASTIC, RUBBER, random_network, single_leaf
from numpy.testing import assert_allclose
from support import ROOT

import dmn
from dmn.base.physics import mechanics, plane_rotation


def follow(material, path, state, **options):
    for strain in path:
        stress, tangent, state = material.update(strain, state, **options)
    return stress, tangent, state


def predicted(network, laws, physics, path, **options):
    segments = [dict(zip(physics.strain_names, row / physics.scale, strict=True)) for row in path]
    return dmn.predict(network, dmn.Case(laws, segments, **options), leaf_fields=True)


@pytest.mark.parametrize(
    ("laws", "dim", "size", "plane_stress"),
    [
        (PLASTIC, 2, 5e-3, False),
        (PLASTIC, 2, 5e-3, True),
        (PLASTIC, 3, 5e-3, False),
        (RUBBER, 2, 0.02, False),
    ],
)
def test_each_point_matches_predict(laws, dim, size, plane_stress):
    network, physics = random_network(0, dim=dim), mechanics(dim, laws is RUBBER)
    path = physics.undeformed + size * np.random.default_rng(0).normal(size=(4, 11, physics.size))
    material = dmn.Composite(network, dmn.Case(laws, plane_stress=plane_stress).laws)
    stress, tangent, state = follow(material, path, material.initial_state(11), phase_averages=True)
    for point in range(11):
        curve = predicted(network, laws, physics, path[:, point], plane_stress=plane_stress)
        scale = np.abs(curve.stress).max()
        assert_allclose(stress[point] / physics.scale, curve.stress[-1], atol=1e-8 * scale)
        assert_allclose(tangent[point], curve.tangent[-1], atol=1e-6 * tangent[point].max())
        first = network.weights * (network.leaf_phase == 0) / network.fractions["1"]
        assert_allclose(
            state.phase_stress[point, 0] / physics.scale,
            first @ curve.leaves.stress[-1],
            atol=1e-6 * scale,
        )


def test_an_orientation_turns_the_microstructure():
    network, axes = random_network(1), plane_rotation(np.array([0.0, 0.5, 2.0]))
    material, strain = dmn.Composite(network, PLASTIC), np.tile([0.004, -0.001, 0.003], (3, 1))
    stress, tangent, _ = material.update(strain, material.initial_state(3, axes))
    for point, R in enumerate(axes):
        turned = dmn.Composite(replace(network, normals=network.normals @ R.T), PLASTIC)
        expected = turned.update(strain[:1], turned.initial_state(1))
        assert_allclose(stress[point], expected[0][0], rtol=1e-8)
        assert_allclose(tangent[point], expected[1][0], rtol=1e-6)


def test_threads_change_nothing_and_the_committed_state_is_untouched():
    strain = np.random.default_rng(0).normal(0, 0.005, (2500, 3))
    one, two = (dmn.Composite(random_network(0), PLASTIC, threads=n) for n in (1, 2))
    state = one.initial_state(2500)
    assert np.array_equal(one.update(strain, state)[0], two.update(strain, state)[0])
    assert not state.variables.any()


def test_a_point_that_fails_does_not_disturb_the_others():
    material = dmn.Composite(random_network(0), RUBBER)
    F, state = (
        np.array([[1.1, 0.9, 0, 0], [-1, 1, 0, 0], [1.1, 0.9, 0, 0]]),
        material.initial_state(3),
    )
    with pytest.raises(dmn.SolveError, match="1 of 3 points"):
        material.update(F, state)
    stress, _, trial = material.update(F, state, strict=False)
    assert trial.converged.tolist() == [True, False, True]
    assert np.isnan(stress[1]).all()
    assert_allclose(stress[2], material.update(F[:1], material.initial_state(1))[0][0], rtol=1e-8)


def test_time_temperature_and_a_users_law_reach_the_leaves():
    user_law = dmn.Case.load(ROOT / "examples/cases/own_law.toml").laws["1"]
    laws = {"1": user_law, "2": dmn.Maxwell(E=50, nu=0.3, prony=[[0.5, 0, 1]], alpha=1e-4)}
    material = dmn.Composite(random_network(0), laws)
    strain, state = np.tile([0.002, 0, 0], (2, 1)), material.initial_state(2)
    with pytest.raises(dmn.InputError, match="dt"):
        material.update(strain, state)
    stress = material.update(strain, state, dt=2, temperature=[0, 30])[0]
    load = {"e11": 0.002, "e22": 0, "e12": 0, "time": 2, "temperature": 30, "tolerance": 0}
    curve = dmn.predict(material.network, dmn.Case(laws, [load]))
    assert_allclose(stress[1], curve.stress[-1] * mechanics(2).scale, rtol=1e-8)


def test_a_large_step_is_cut_as_predict_cuts_it():
    network, physics = dmn.Network.load("spinodal"), mechanics(2, True)
    stretch, shear = np.random.default_rng(0).uniform((1.5, -1), (3, 1), (21, 2)).T
    F = np.column_stack([stretch, 1 / stretch, shear, 0 * shear])
    material = dmn.Composite(network, RUBBER)
    stress, _, state = material.update(F, material.initial_state(21), phase_averages=True)
    for point in range(21):
        expected = predicted(network, RUBBER, physics, F[point, None]).stress[-1]
        assert_allclose(stress[point], expected, atol=1e-7 * np.abs(expected).max())
    fractions = list(network.fractions.values())
    assert_allclose(fractions @ state.phase_strain, F, atol=1e-9)
    assert_allclose(material.update(F, state)[0], stress, atol=1e-6 * np.abs(stress).max())


class Impatient(dmn.Law):
    """Elastic, with a clock; it fails if its strain moves by more than 0.001 in one step."""

    def state_size(self, dim):
        return 2

    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        new_state[0], new_state[1] = strain[0], state[1] + dt
        for i in range(6):
            tangent[i, i] = 1.0
            stress[i] = strain[i] if abs(strain[0] - state[0]) < 0.001 else np.nan
        stress[5] += new_state[1]


def test_a_step_that_is_cut_ramps_the_time_and_the_temperature():
    material = dmn.Composite(single_leaf(), {"1": Impatient(alpha=1e-4)})
    state = material.initial_state(2)
    for strain, temperature in ((0.0005, [0, 200]), (0.01, [0, 300])):
        given = np.tile([strain, 0, 0], (2, 1))
        stress, _, state = material.update(given, state, dt=1.5, temperature=temperature)
    assert_allclose(stress[:, [0, 2]], [[0.01, 3], [-0.02, 3]])


@pytest.mark.parametrize(
    ("strain", "heat", "cause"),
    [(np.nan, 0.0, "NaN"), (0.002, np.inf, "NaN"), (0.002, 500.0, "the tables")],
)
def test_a_point_with_unusable_input_fails_alone_and_is_named(strain, heat, cause):
    material = dmn.Composite(random_network(0), PLASTIC | {"2": WARM})
    state = material.initial_state(3, plane_rotation(0.3))
    strains, heats = np.full((3, 3), 0.002), np.zeros(3)
    wanted = material.update(strains, state)[0]
    strains[1, 0], heats[1] = strain, heat
    with pytest.raises(dmn.InputError, match=f"point 1: .*{cause}"):
        material.update(strains, state, temperature=heats)
    stress, _, trial = material.update(strains, state, temperature=heats, strict=False)
    assert trial.converged.tolist() == [True, False, True] and np.isnan(stress[1]).all()
    assert_allclose(stress[::2], wanted[::2], rtol=1e-9)
