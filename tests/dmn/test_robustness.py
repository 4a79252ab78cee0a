import os

import numpy as np
import pytest
from random_paths import KINDS, random_case

import dmn
from dmn.models.files import shipped_networks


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


@pytest.mark.filterwarnings("ignore:.*its error here is unknown")
@pytest.mark.parametrize("name", sorted({*shipped_networks(coupled=True)} - {*shipped_networks()}))
def test_random_paths_with_any_laws_converge_on_each_coupled_network(name):
    """`PATHS=1000` asks for the long search."""
    network = dmn.load_network(name)
    for seed in range(int(os.environ.get("PATHS", 20))):
        curve = dmn.predict(network, random_case(seed, network))
        assert np.isfinite([curve.strain, curve.stress]).all()


def test_a_crushed_cell_does_not_pass_for_equilibrium():
    """A huge stress must not loosen the tolerance."""
    network = dmn.Network(2, ("1", "2"), [0, 1], [1, 1], [[0, 1]], [[1, 0]])
    laws = {
        label: dmn.MooneyRivlin(A=A, B=0, nu=0.3) for label, A in zip("12", (1, 32), strict=True)
    }
    case = dmn.Case(laws, [{"F11": 1.0, "F22": 1e-3}])
    layers = dmn.predict(network, case, leaf_fields=True).leaves
    # The stress goes with A J⁻⁵ F22 here, so equal tractions need stretches in the ratio 1 to 2.
    assert layers.strain[-1, :, 0] == pytest.approx([2 / 3, 4 / 3], rel=1e-4)
