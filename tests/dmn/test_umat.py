import ctypes
import shutil
import subprocess

import numpy as np
import pytest
from networks import PLASTIC, RUBBER, random_coupled, random_network, random_stiffness
from numpy.testing import assert_allclose
from support import ROOT, run

import dmn

pytestmark = pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")


class Umat:
    """A compiled UMAT, called with Abaqus's 37 arguments and the length of CMNAME."""

    def __init__(self, source, ntens, depvar):
        flags = ["-O1", "-std=f2008", "-fcheck=all", "-shared", "-fPIC"]
        subprocess.run(["gfortran", *flags, source, "-o", "umat.so"], cwd=source.parent, check=True)
        self.library = ctypes.CDLL(str(source.parent / "umat.so"))
        self.stress, self.strain, self.statev = np.zeros(ntens), np.zeros(ntens), np.zeros(depvar)

    def __call__(self, strain, dt=1.0, temperature=0.0):
        n, shears = len(self.stress), 3 if len(self.stress) == 6 else 1
        ddsdde, pnewdt, unused = np.zeros((n, n)), np.array([1e36]), np.zeros(9)
        reals = np.array([[dt], [20.0], [temperature], [20.0]])
        sizes = np.array([[n - shears], [shears], [n], [len(self.statev)], [1]], dtype=np.int32)
        arguments = [self.stress, self.statev, ddsdde, *[unused] * 7, self.strain]
        arguments += [strain - self.strain, unused, *reals[:3], unused, unused]
        arguments += [np.full(80, 32, np.uint8), *sizes[:4], reals[3], sizes[4], unused, unused]
        arguments += [pnewdt, unused, unused, unused, *[sizes[4]] * 6]
        assert len(arguments) == 37
        self.library.umat_(
            *(ctypes.c_void_p(a.ctypes.data) for a in arguments), ctypes.c_size_t(80)
        )
        self.strain = strain
        return ddsdde, pnewdt[0]


def compiled(tmp_path, network, case, ntens):
    depvar = dmn.export_umat(network, case, tmp_path / "umat.f90")
    return Umat(tmp_path / "umat.f90", ntens, depvar)


MIXED = {
    "1": dmn.Elastic(stiffness=50 * random_stiffness(0, dim=3), alpha=(1e-5, 2e-5, 3e-5)),
    "2": dmn.J2(
        E=100, nu=0.3, hardening=dmn.Voce(initial=0.1, saturated=0.2, rate=50), kinematic=3
    ),
    "3": dmn.J2(E=70, nu=0.33, hardening=dmn.PowerLaw(initial=0.1, coefficient=0.5, exponent=0.4)),
    "x\nend module &\r\\": dmn.Maxwell(E=30, nu=0.35, prony=[[0.4, 0.1, 0.3]], alpha=5e-5),
}
CYCLE = [
    {"steps": 6, "e11": 0.012, "temperature": 30},
    {"steps": 5, "e12": 0.004},
    {"steps": 8, "e11": -0.008, "e12": 0.0},
    {"steps": 2, "s11": 0.0},
]


@pytest.mark.parametrize(
    ("make", "laws"),
    [(random_network, PLASTIC), (random_network, MIXED), (random_coupled, MIXED)],
)
@pytest.mark.parametrize(
    ("dim", "plane_stress", "slots"),
    [(2, False, [0, 1, 3]), (2, True, [0, 1, 2]), (3, False, [0, 1, 2, 5, 4, 3])],
)
def test_it_matches_predict_on_a_cyclic_path(
    tmp_path, monkeypatch, make, laws, dim, plane_stress, slots
):
    # The UMAT solves any network as closely as `predict` does a tree.
    effort = dmn.CoupledNetwork.effort._replace(tolerance=dmn.Network.effort.tolerance)
    monkeypatch.setattr(dmn.CoupledNetwork, "effort", effort)
    network = make(0, 12, dim, tuple(laws), rotated=laws is MIXED)
    case = dmn.Case(laws, [own | {"tolerance": 0} for own in CYCLE], plane_stress)
    curve, umat = dmn.predict(network, case), compiled(tmp_path, network, case, max(slots) + 1)
    scale = curve.notation.scale
    times = [1 / segment["steps"] for segment in CYCLE for _ in range(segment["steps"])]
    for step, dt in enumerate(times, 1):
        strain = np.zeros(max(slots) + 1)
        strain[slots] = curve.strain[step] * scale**2
        ddsdde, pnewdt = umat(strain, dt, curve["temperature"][step])
        assert pnewdt > 1
        assert_allclose(
            umat.stress[slots], curve.stress[step], rtol=0, atol=1e-8 * np.abs(curve.stress).max()
        )
        tangent = ddsdde[np.ix_(slots, slots)] * np.outer(scale, scale)
        assert_allclose(tangent, curve.tangent[step], atol=1e-6 * tangent.max())


def test_the_stress_through_the_thickness_and_a_failure(tmp_path):
    flat, case = random_network(1), dmn.Case(PLASTIC, [{"e11": 0.01, "e22": -0.002, "e33": 0.0}])
    flat.save(tmp_path / "net.json")
    arguments = tmp_path / "net.json", ROOT / "examples/cases/plastic.toml", "--format", "umat"
    assert "DEPVAR 52" in run("dmn", "export", *arguments, "-o", tmp_path / "umat.f90").stderr
    umat = Umat(tmp_path / "umat.f90", 4, 52)
    normals = np.pad(flat.normals, ((0, 0), (0, 1)))
    solid = dmn.Network(3, flat.phases, flat.leaf_phase, flat.weights, flat.children, normals)
    curve = dmn.predict(solid, case)
    umat(np.array([0.01, -0.002, 0, 2 * curve["e12"][-1]]))
    assert umat.stress[2] == pytest.approx(curve["s33"][-1], rel=1e-8)
    before = umat.statev.copy()
    assert umat(np.full(4, np.nan))[1] < 1
    assert np.array_equal(umat.statev, before)


def test_a_law_that_cannot_be_exported_is_refused_by_name(tmp_path):
    with pytest.raises(dmn.InputError, match="mooney-rivlin"):
        dmn.export_umat(random_network(0), dmn.Case(RUBBER), tmp_path / "umat.f90")
