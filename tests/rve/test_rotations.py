"""A rigid rotation of any size changes nothing but the axes of the stress."""

import numpy as np
import pytest
from cells import blobs, grid_cell, image
from laws import FINITE
from networks import PLASTIC, random_coupled, random_family, random_network
from numpy.testing import assert_allclose
from scipy.linalg import expm
from support import quietly

import dmn
import rve
from dmn.base.physics import mechanics

pytestmark = pytest.mark.filterwarnings("ignore:the network", "ignore:the hardening")
NETWORKS = {
    "tree": random_network(0),
    "solid tree": random_network(1, dim=3),
    "coupled": random_coupled(0),
    "solid coupled": random_coupled(1, dim=3),
}


def path(seed, dim, size=0.004):
    """Five stretches, which start undeformed and include a hold, and rotations of up to 180°."""
    rng = np.random.default_rng(seed)
    steps = size * rng.normal(size=(5, dim, dim)) * np.array([0, 1, 1, 0, 1])[:, None, None]
    spins = rng.normal(size=(5, dim, dim))
    turns = np.array([expm(spin - spin.T) for spin in spins])
    turns[2] = np.diag([-1.0, -1.0, 1.0][:dim]) @ turns[1]
    return np.eye(dim) + (steps + steps.swapaxes(1, 2)).cumsum(axis=0), turns


def assert_turned(solve, seed, dim, tolerance):
    """`solve` gives P for each row of F."""
    (U, R), physics = path(seed, dim), mechanics(dim, True)
    still, turned = (physics.to_tensor(solve(physics.to_vector(F))) for F in (U, R @ U))
    assert np.abs(still).max() > 0.1
    assert_allclose(turned, R @ still, atol=tolerance * np.abs(still).max())


def along(F):
    return dmn.Case(PLASTIC).along(
        np.vstack([mechanics(int(F.shape[1] ** 0.5), True).identity, F]), finite=True
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", NETWORKS)
def test_in_predict(name, seed):
    network = NETWORKS[name]
    assert_turned(lambda F: dmn.predict(network, along(F)).stress[1:], seed, network.dim, 1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", [*NETWORKS, "family"])
def test_in_a_composite(name, seed):
    network = NETWORKS.get(name) or random_family(0, 2, oriented=False)
    material = dmn.Composite(network, PLASTIC, finite=True)
    given = {"microstructure": dmn.Microstructure(fraction=0.3)} if name == "family" else {}

    def solve(rows):
        state, stresses = material.initial_state(1, **given), []
        for F in rows:
            stress, _, state = material.update(F[None], state)
            stresses.append(stress[0])
        return np.array(stresses)

    assert_turned(solve, seed, material.network.dim, 1e-5)


@pytest.mark.parametrize("solver", ["fem", "fft"])
def test_in_the_dns(solver):
    cell = (
        image(blobs((8, 8))) if solver == "fft" else grid_cell(np.pad([[0]], 1, constant_values=1))
    )
    assert_turned(lambda F: rve.simulate(cell, along(F), solver=solver).stress[1:], 0, 2, 1e-3)


def test_steps_that_are_cut_for_accuracy_do_not_squeeze_a_viscous_law():
    c, s = np.cos(1.0), np.sin(1.0)
    load = {"F11": c, "F22": c, "F12": -s, "F21": s, "time": 5.0}
    case = dmn.Case({"1": FINITE["yeoh"], "2": FINITE["visco"]}, [load])
    assert np.abs(dmn.predict(NETWORKS["tree"], case).stress).max() < 1e-9


def test_a_rotation_is_not_taken_for_a_strain_beyond_the_checked_one():
    network, F = dmn.load_network("inclusions-coupled"), np.array([[-1.0, -1.0, 0, 0]])
    laws = {label: dmn.MooneyRivlin(A=A, B=A / 2, nu=0.49) for label, A in (("1", 1e3), ("2", 1e2))}
    material = dmn.Composite(network, laws)
    quietly(material.update, F, material.initial_state(1))
    quietly(dmn.predict, network, dmn.Case(laws).along(F))


def test_a_ramp_that_squeezes_on_its_way_to_a_rotation_is_warned_of():
    turn = {"steps": 10, "F11": 0.8, "F22": 0.8, "F12": -0.6, "F21": 0.6}
    with pytest.warns(UserWarning, match="squeeze its volume by 10 %"):
        dmn.Case(PLASTIC, [turn]).loading(2)
    quietly(dmn.Case(PLASTIC, [turn | {"F11": 1, "F22": 1, "F21": 0}]).loading, 2)
