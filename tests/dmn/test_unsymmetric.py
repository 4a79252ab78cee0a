"""Laws whose tangent is not symmetric, in the networks."""

import numpy as np
import pytest
from hosts import ENGINEERING, Library, Umat, tensor
from laws import METAL, NON_ASSOCIATED, VOCE
from networks import random_coupled, random_network, single_leaf
from numpy.testing import assert_allclose

import dmn
from dmn.kernels.system import NewtonOptions
from dmn.online.prediction import predict_as_far_as_possible

pytestmark = pytest.mark.filterwarnings("ignore:.*its error here is unknown")
LAWS = {"1": dmn.Elastic(E=5000, nu=0.2), "2": NON_ASSOCIATED}
KINDS = [random_network, random_coupled]
REGIMES = [
    (2, False),
    pytest.param(3, False, marks=pytest.mark.slow),
    pytest.param(2, True, marks=pytest.mark.slow),
]


def polymer(nu_plastic=None):
    surface = dmn.Paraboloid(ratio=1.5, nu_plastic=nu_plastic)
    return dmn.Plastic(**METAL, hardening=VOCE, surface=surface)


def uniaxial(law, strain):
    case = dmn.Case({"1": law}, [{"steps": 4, "e11": strain}])
    return dmn.predict(single_leaf(3), case, leaf_fields=True)


@pytest.mark.parametrize("nu_plastic", [0.2, 0.35, 0.5])
def test_flow_in_tension_has_the_plastic_poisson_ratio_and_the_same_stress(nu_plastic):
    curve = uniaxial(polymer(nu_plastic), 0.02)
    state = curve.leaves.named_state(0)
    axial, lateral = state["plastic_strain_11"][-1], state["plastic_strain_22"][-1]
    assert -lateral / axial == pytest.approx(nu_plastic)
    assert state["equivalent_plastic_strain"][-1] == pytest.approx(axial)
    assert curve["s11"][-1] == pytest.approx(2 - np.exp(-50 * axial))


def test_in_compression_it_yields_at_the_ratio_and_dilates_far_less_than_normal_flow():
    curve = uniaxial(polymer(0.49), -0.02)
    state = curve.leaves.named_state(0)
    expected = -1.5 * (2 - np.exp(-50 * state["equivalent_plastic_strain"][-1]))
    assert curve["s11"][-1] == pytest.approx(expected)
    volume = sum(state[f"plastic_strain_{i}{i}"][-1] for i in (1, 2, 3))
    beta = (1 - 2 * 0.49) / (2 * 1.49)
    assert volume / -state["plastic_strain_11"][-1] == pytest.approx(3 * beta / (1.5 - beta))


def test_a_hydrostatic_tension_yields_at_the_apex_even_if_other_flow_keeps_the_volume():
    load = [{"steps": 4, "e11": 0.01, "e22": 0.01, "e33": 0.01}]
    curves = (dmn.predict(single_leaf(3), dmn.Case({"1": polymer(nu)}, load)) for nu in (None, 0.5))
    assert_allclose(*(curve.stress for curve in curves), atol=1e-9)


@pytest.mark.parametrize("nu_plastic", [0.19, 0.51])
def test_a_flow_that_dilates_too_much_or_shrinks_is_refused(nu_plastic):
    with pytest.raises(dmn.InputError, match=r"nu_plastic must be from 0\.2, .* to 0\.5"):
        polymer(nu_plastic)


@pytest.mark.parametrize(("dim", "finite"), REGIMES)
@pytest.mark.parametrize("kind", KINDS)
def test_a_composites_tangent_is_the_derivative_of_its_stress(kind, dim, finite):
    material = dmn.Composite(kind(0, dim=dim), LAWS, finite=finite)
    rng, m = np.random.default_rng(0), material.notation.size
    strains = [[0.004], [0.012]] * rng.normal(size=(2, m))
    # Under a large hydrostatic tension the flow is nearly normal, and the tangent symmetric.
    strains[:, :dim] -= strains[:, :dim].mean(axis=1, keepdims=True)
    first, second = material.notation.undeformed + strains
    state = material.update(np.tile(first, (2 * m + 1, 1)), material.initial_state(2 * m + 1))[2]
    changes = 1e-6 * np.vstack([np.eye(m), -np.eye(m), np.zeros(m)])
    stress, tangent, _ = material.update(second + changes, state)
    differences, size = (stress[:m] - stress[m:-1]).T / 2e-6, np.abs(tangent[-1]).max()
    assert not material.symmetric and np.abs(differences - differences.T).max() > 0.01 * size
    assert_allclose(tangent[-1], differences, atol=1e-4 * size)


class Gyroscopic(dmn.Law):
    """It is linear within a step, and then very unsymmetric."""

    symmetric_tangent, time_dependent = False, True
    modulus: float

    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        for i in range(6):
            for j in range(6):
                tangent[i, j] = parameters[0] * ((i == j) + dt * np.sin(i + 2 * j) * (i < j))
                stress[i] += tangent[i, j] * strain[j]


@pytest.mark.parametrize("kind", KINDS)
def test_one_newton_step_solves_a_linear_law_of_a_user_with_its_whole_tangent(kind):
    laws = {"1": dmn.Elastic(E=30, nu=0.2), "2": Gyroscopic(modulus=1)}
    case = dmn.Case(laws, [{"e11": 0.01, "s12": 0.02, "tolerance": 0}])
    network = kind(1, rotated=True)
    curve = dmn.predict(network, case)
    assert np.abs(curve.tangent[1] - curve.tangent[1].T).max() > 0.1
    scale = np.array([1, 1, np.sqrt(2)])
    assert_allclose(
        curve.tangent[1] @ (curve.strain[1] * scale), curve.stress[1] * scale, atol=1e-9
    )
    one_step = predict_as_far_as_possible(network, case, options=NewtonOptions(tolerance=1e6))[0]
    assert_allclose(one_step.strain, curve.strain, atol=1e-10)
    assert_allclose(one_step.stress, curve.stress, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("finite", [False, True])
def test_a_umat_gives_the_tangent_of_a_coupled_network(dim, finite, tmp_path):
    load = {"F11": 1.01, "F12": 0.004} if finite else {"e11": 0.01, "e12": 0.002}
    library = Library(tmp_path, {"x": (random_coupled(0, dim=dim), dmn.Case(LAWS, [load]))})
    n = 2 * dim

    def kirchhoff(change):
        umat, F = Umat(library, "x", n), np.eye(3) + tensor([0.006, -0.001, 0, 0.002, 0, 0])
        F = (np.eye(3) + tensor(change / ENGINEERING)) @ F
        strain = (np.array([0.006, -0.001, 0, 0.004, 0, 0]) + change)[:n]
        ddsdde, _ = umat(None, F=F) if finite else umat(strain)
        volume = np.linalg.det(F) if finite else 1
        return umat.stress * volume, ddsdde * volume

    ends = [[kirchhoff(step)[0] for step in size * np.eye(6)[:n]] for size in (1e-6, -1e-6)]
    differences = np.subtract(*ends).T / 2e-6
    assert np.abs(differences - differences.T).max() > 0.003 * differences.max()
    assert_allclose(kirchhoff(np.zeros(6))[1], differences, atol=1e-4 * differences.max())
