"""Yield surfaces, and moduli over frequency."""

import numpy as np
import pytest
from networks import random_coupled, random_stiffness, single_leaf
from numpy.testing import assert_allclose
from support import ROOT, run

import dmn

pytestmark = pytest.mark.filterwarnings("ignore:the network", "ignore:.* rays have no")
POLYMER = dmn.Maxwell(E=3, nu=0.3, prony=[[0.4, 0.1, 0.2]])
PLASTIC = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])
CASES = ROOT / "examples" / "cases"


@pytest.mark.parametrize(("dim", "plane_stress"), [(3, None), (2, True)])
@pytest.mark.parametrize("slope", [0, 10])
def test_one_phase_yields_on_the_mises_ellipse(dim, plane_stress, slope):
    law = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1], [1, 0.1 + slope]])
    case, strength = dmn.Case({"1": law}, [], plane_stress), 0.1 + 0.002 * slope
    a, b = dmn.yield_surface(single_leaf(dim), case, rays=8).stress.T
    assert_allclose(np.sqrt(a * a - a * b + b * b), strength, rtol=2e-4)
    a, b = dmn.yield_surface(single_leaf(dim), case, ["s11", "S12"], rays=8).stress.T
    assert_allclose(np.sqrt(a * a + 3 * b * b), strength, rtol=2e-4)


def test_a_limit_load_is_told():
    with pytest.warns(UserWarning, match="2 of 2 rays have no equilibrium"):
        dmn.yield_surface(single_leaf(3), dmn.Case({"1": PLASTIC}), rays=2)


def test_unloading_from_the_surface_leaves_the_offset():
    network, case = dmn.load_network("inclusions-coupled"), dmn.Case.load(CASES / "plastic.toml")
    for s11, s12 in dmn.yield_surface(network, case, ["s11", "s12"], offset=1e-3).stress.tolist():
        load = [{"steps": 20, "s11": s11, "s12": s12}, {"s11": 0.99 * s11, "s12": 0.99 * s12}]
        curve = dmn.predict(network, dmn.Case(case.laws, load))
        peak, eased = curve.strain[-2:] * curve.notation.scale
        left = peak + 100 * (eased - peak)
        assert np.linalg.norm(left) * np.sqrt(2 / 3) == pytest.approx(1e-3, rel=5e-3)


def test_a_ray_that_does_not_yield_is_left_out(tmp_path):
    dmn.Case({"1": dmn.J2(E=100, nu=0.49, hardening=[[0, 3], [1, 50]])}).save(tmp_path / "a.toml")
    single_leaf().save(tmp_path / "a.json")
    options = "-o", "a.csv", "--rays", 8, "--plot", "a.png"
    assert "2 of 8 rays" in run("dmn", "yield", "a.json", "a.toml", *options, cwd=tmp_path).stderr
    angles = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)["angle"]
    assert angles.tolist() == [0, 90, 135, 180, 270, 315] and (tmp_path / "a.png").exists()


def test_one_phase_has_its_prony_series():
    result = dmn.dynamic_moduli(single_leaf(3), dmn.Case({"1": POLYMER}), 1 / (2 * np.pi * 0.2))
    assert_allclose(result.moduli["G12"], 3 / 2.6 * (0.6 + 0.4 * (0.5 + 0.5j)))


@pytest.mark.parametrize("plane_stress", [False, True])
@pytest.mark.parametrize("kind", ["tree", "coupled"])
def test_the_moduli_are_those_of_a_settled_cycle(kind, plane_stress):
    network = dmn.load_network("inclusions") if kind == "tree" else random_coupled(0, rotated=True)
    laws = {"1": dmn.Elastic(stiffness=30 * random_stiffness(0, dim=3)), "2": POLYMER}
    wave = np.exp(2j * np.pi * np.arange(1, 1201) / 200)
    load = [{"time": 1 / 200, "e11": 1e-3 * sine} for sine in wave.imag.tolist()]
    case = dmn.Case(laws, load, plane_stress)
    stress = dmn.predict(network, case)["s11"][-200:]
    expected = 2j * np.mean(stress / wave[-200:]) / 1e-3
    found = dmn.dynamic_moduli(network, case, 1.0).moduli["E1"][0]
    assert_allclose([found.real, found.imag], [expected.real, expected.imag], rtol=1e-3)


def test_the_sweep_runs_from_the_relaxed_to_the_instantaneous_modulus(tmp_path):
    given = "spheres", CASES / "viscous.toml"
    run("dmn", "dynamic", *given, "-o", "a.csv", "--plot", "a.png", cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    glassy = dmn.homogenize(dmn.load_network(given[0]), dmn.Case.load(given[1])).engineering["E1"]
    assert table["E1_storage"][-1] == pytest.approx(glassy, rel=1e-4)
    assert table["E1_loss"][[0, -1]].max() < 0.02 * table["E1_loss"].max()


def test_a_contrast_that_relaxing_brings_is_warned_of():
    laws = {"1": dmn.Elastic(E=30, nu=0.3), "2": dmn.Maxwell(E=3, nu=0.3, prony=[[0.9999, 0, 1]])}
    with pytest.warns(UserWarning, match="at an end of these frequencies, the phases' contrast"):
        dmn.dynamic_moduli(dmn.load_network("inclusions"), dmn.Case(laws))


@pytest.mark.parametrize(
    ("sweep", "law", "options", "cause"),
    [
        (dmn.yield_surface, dmn.Elastic(E=1, nu=0.3), {}, "a phase that yields"),
        (dmn.yield_surface, POLYMER, {}, "depends on time"),
        (dmn.yield_surface, PLASTIC, {"components": ["s11", "s33"]}, "s33"),
        (dmn.yield_surface, PLASTIC, {"components": ["s11", "s11"]}, "two different"),
        (dmn.yield_surface, PLASTIC, {"offset": 0.2}, "0.2 % is 0.002"),
        (dmn.dynamic_moduli, PLASTIC, {}, "no phase is viscous"),
        (dmn.dynamic_moduli, POLYMER, {"frequencies": [1, np.nan]}, "positive and finite"),
    ],
)
def test_what_has_no_answer_is_refused(sweep, law, options, cause):
    with pytest.raises(dmn.InputError, match=cause):
        sweep(single_leaf(), dmn.Case({"1": law}), **options)
