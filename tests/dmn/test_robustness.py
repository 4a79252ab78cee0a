import numpy as np
import pytest
from random_paths import KINDS, random_case

import dmn
from dmn.network_file import shipped_networks


@pytest.mark.filterwarnings("ignore:.*its error here is unknown")
@pytest.mark.parametrize("kind", KINDS)
def test_a_thousand_random_paths_converge_on_the_shipped_networks(kind):
    networks = [dmn.Network.load(name) for name in shipped_networks()]
    for index in range(1000 // len(KINDS)):
        network = networks[index % len(networks)]
        case = random_case(index * len(KINDS) + KINDS.index(kind), network)
        curve = dmn.predict(network, case)
        assert np.isfinite([curve.strain, curve.stress]).all()
        if case.finite:
            # Rubber that is brought back carries no stress, unless a laminate has flipped.
            assert np.abs(curve.stress[-1]).max() < 1e-6 * np.abs(curve.stress).max()


def test_a_crushed_thin_layer_does_not_pass_for_equilibrium():
    """Its huge stress must not loosen the tolerance."""
    network = dmn.Network(2, ("1", "2"), [0, 1], [1e-6, 1], [[0, 1]], [[1, 0]])
    laws = {
        "1": dmn.MooneyRivlin(A=17, B=2, nu=0.499),
        "2": dmn.MooneyRivlin(A=100, B=40, nu=0.499),
    }
    material, stretch = dmn.Composite(network, laws), np.array([[1.0, 1.0, 0.0, 0.0]])
    state = material.initial_state(1)
    state.variables[:, 4] = -0.999
    assert np.abs(material.update(stretch, state)[0]).max() < 1e-6
