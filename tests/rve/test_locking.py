"""Nearly incompressible phases either do not lock, or are warned of."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import FAULTS, quietly

import dmn
import rve

RUBBER = dmn.Case(dmn.Case.load(FAULTS / "rubber.toml").laws, [{"e11": 0.001, "e22": -0.001}])


def shear(stiffness):
    return (stiffness[0, 0] - stiffness[0, 1]) / 2


def test_pixels_do_not_lock_in_any_command():
    cell = rve.load_cell(FAULTS / "disc16.npy")
    modulus = shear(quietly(rve.homogenize, cell, RUBBER).stiffness)
    assert modulus == pytest.approx(1.18, rel=0.1)
    assert quietly(rve.simulate, cell, RUBBER)["s11"][1] == pytest.approx(0.002 * modulus)
    data = quietly(rve.sample, cell, 40, space="contrast")
    softest = np.argmin((data.stiffness[..., 2, 2] / data.stiffness[..., 0, 0]).min(axis=1))
    laws = {
        label: dmn.Elastic(stiffness=C)
        for label, C in zip("12", data.stiffness[softest], strict=True)
    }
    assert_allclose(
        data.homogenized[softest], rve.homogenize(cell, dmn.Case(laws)).stiffness, atol=1e-9
    )


def test_meshes_that_lock_say_so():
    coarse, fine = (rve.generate("inclusions", count=1, size=size) for size in (0.2, 0.05))
    for solve in (rve.homogenize, rve.simulate):
        with pytest.warns(UserWarning, match="degree 1 locks"):
            solve(coarse, RUBBER, 1)
    with pytest.warns(UserWarning, match="least compressible sample: degree 1 locks"):
        rve.sample(coarse, 20, space="contrast", degree=1)
    quietly(rve.homogenize, fine, RUBBER)


def test_coarse_quadratic_tetrahedra_lock_only_with_the_full_dilatation():
    cell, case = rve.load_cell("spheres"), dmn.Case.load(FAULTS / "rubber-spheres.toml")
    with pytest.warns(UserWarning, match="the mesh locks: it is up to") as caught:
        rve.homogenize(cell, case, dilatation="full")
    # This mesh gives a shear modulus of 5.3. A finer one of the same elements gives 4.3, which is
    # still not converged.
    assert float(str(caught.pop(UserWarning).message).split("up to ")[1].split()[0]) > 100 * (
        5.3 / 4.3 - 1
    )
    assert shear(quietly(rve.homogenize, cell, case).stiffness) < 4.3


@pytest.mark.parametrize("solver", ["fft", "fem"])
def test_stretched_pixels_do_not_stiffen_as_the_rubber_becomes_incompressible(solver):
    cell = rve.generate("aggregates", count=1, particles=3, voxels=12, seed=2)

    def stress(nu):
        rubbers = {"2": dmn.Yeoh(C10=0.45, nu=nu), "3": dmn.Yeoh(C10=4, nu=0.49)}
        laws = {"1": dmn.NeoHooke(E=3000, nu=0.3)} | rubbers
        case = dmn.Case(laws, [{"steps": 6, "F22": 1.3}])
        return quietly(rve.simulate, cell, case, solver=solver)["P22"][-1]

    assert stress(0.4999) == pytest.approx(stress(0.499), rel=0.03)
