"""The DNS and the network share these laws, so only closed forms can show one to be wrong."""

import numpy as np
import pytest
from networks import HARDENING, single_leaf
from numpy.testing import assert_allclose
from support import ROOT

import dmn


def respond(law, *segments, dim=3, plane_stress=False):
    return dmn.predict(single_leaf(dim), dmn.Case({"1": law}, segments, plane_stress))


def test_isotropic_elasticity_in_plane_strain_and_plane_stress():
    law = dmn.Elastic(E=200, nu=0.25)
    C = dmn.homogenize(single_leaf(), dmn.Case({"1": law})).stiffness
    assert_allclose(C, [[240, 80, 0], [80, 240, 0], [0, 0, 160]], atol=1e-12)
    curve = respond(law, {"s11": 2.0, "e12": 0.01}, dim=2, plane_stress=True)
    assert_allclose(curve.strain[-1], [0.01, -0.0025, 0.01])
    assert curve["s12"][-1] == pytest.approx(1.6)


def test_orthotropic_constants():
    moduli = {"E1": 10, "E2": 2, "E3": 4, "G12": 1, "G13": 3, "G23": 5}
    law = dmn.Elastic(**moduli, nu12=0.3, nu13=0.2, nu23=0.1)
    strain = respond(law, {"s11": 1, "s23": 1, "s13": 1, "s12": 1}).strain[-1]
    assert_allclose(strain, [0.1, -0.03, -0.02, 1 / 10, 1 / 6, 1 / 2])


@pytest.mark.parametrize(
    ("hardening", "yield_stress"),
    [
        (HARDENING, lambda p: np.minimum(0.1 + 5 * p, 0.14 + 2 * (p - 0.008))),
        ([[0, 0.1]], lambda p: 0.1 + 0 * p),
        (dmn.Voce(initial=0.1, saturated=0.3, rate=30), lambda p: 0.3 - 0.2 * np.exp(-30 * p)),
        (dmn.PowerLaw(initial=0.1, coefficient=0.5, exponent=0.3), lambda p: 0.1 + 0.5 * p**0.3),
    ],
)
@pytest.mark.parametrize(("dim", "steps"), [(3, 1), (3, 40), (2, 40)])
def test_j2_in_uniaxial_tension_follows_its_hardening(hardening, yield_stress, dim, steps):
    law = dmn.J2(E=100, nu=0.3, hardening=hardening)
    curve = respond(law, {"steps": steps, "e11": 0.2}, dim=dim, plane_stress=dim == 2)
    stress, plastic = curve["s11"][1:], curve["e11"][1:] - curve["s11"][1:] / 100
    assert_allclose(stress, yield_stress(plastic), rtol=1e-9)
    assert_allclose(curve["e22"][1:], -0.3 * stress / 100 - plastic / 2, rtol=1e-8)


def test_j2_in_plane_strain():
    law = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])
    assert respond(law, {"e12": 0.01}, dim=2)["s12"][-1] == pytest.approx(0.1 / np.sqrt(3))
    tension = respond(law, {"steps": 100, "e11": 0.05}, dim=2)
    assert tension["s11"][-1] == pytest.approx(0.2 / np.sqrt(3))


def test_kinematic_hardening_moves_the_yield_surface():
    law = dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]], kinematic=5)
    curve = respond(law, {"e11": 0.01}, {"e11": 0.0})
    plastic = curve["e11"] - curve["s11"] / 100
    assert_allclose(curve["s11"][1:], 5 * plastic[1:] + [0.1, -0.1])


def test_maxwell_relaxes_exponentially():
    law = dmn.Maxwell(E=2.6, nu=0.3, prony=[[0.3, 0, 1.0], [0.2, 0, 5.0]])
    curve = respond(law, {"e12": 0.01, "time": 0}, {"steps": 7, "time": 10}, dim=2)
    t = curve["time"][1:]
    assert_allclose(curve["s12"][1:], 0.02 * (0.5 + 0.3 * np.exp(-t) + 0.2 * np.exp(-t / 5)))


def mooney_rivlin_energy(F, A=100, B=50, nu=0.49):
    C = F.T @ F
    I1, I2, I3 = np.trace(C), (np.trace(C) ** 2 - np.trace(C @ C)) / 2, np.linalg.det(C)
    D = (A * (5 * nu - 2) + B * (11 * nu - 5)) / (2 * (1 - 2 * nu))
    return A * (I1 - 3) + B * (I2 - 3) + (A / 2 + B) * (I3**-2 - 1) + D * (I3 - 1) ** 2


def neo_hooke_energy(F):
    log_J = np.log(np.linalg.det(F))
    return 40 * (np.trace(F.T @ F) - 3) - 80 * log_J + 40 * log_J**2


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("law", "energy"),
    [
        (dmn.MooneyRivlin(A=100, B=50, nu=0.49), mooney_rivlin_energy),
        (dmn.NeoHooke(E=200, nu=0.25), neo_hooke_energy),
    ],
)
def test_hyperelastic_stress_is_the_derivative_of_the_energy(law, energy, dim):
    F = np.eye(3)
    F[:dim, :dim] += np.random.default_rng(0).uniform(-0.3, 0.3, (dim, dim))
    load = {f"F{i + 1}{j + 1}": F[i, j] for i, j in np.ndindex(dim, dim)}
    curve = respond(law, load, dim=dim)
    for i, j in np.ndindex(dim, dim):
        stepped = F.astype(complex)
        stepped[i, j] += 1e-20j
        assert curve[f"P{i + 1}{j + 1}"][-1] == pytest.approx(1e20 * energy(stepped).imag)


def test_mooney_rivlin_starts_with_its_stated_moduli():
    laws = dmn.MooneyRivlin(A=100, B=50, nu=0.49), dmn.Elastic(E=2 * 300 * 1.49, nu=0.49)
    assert_allclose(
        *(dmn.homogenize(single_leaf(), dmn.Case({"1": law})).stiffness for law in laws), atol=1e-9
    )


def test_a_users_law_runs_from_a_case_file():
    curve = dmn.predict(single_leaf(), dmn.Case.load(ROOT / "examples/cases/own_law.toml"))
    e12 = curve["e12"]
    assert_allclose(curve["s12"], 2 * 40 * e12 / np.sqrt(1 + 2 * e12**2 / 0.002**2))


@pytest.mark.parametrize("dim", [2, 3])
def test_rubber_expands_like_the_elastic_solid_that_it_is_at_rest(dim):
    constants = {"E": 200, "nu": 0.4, "alpha": (1e-4, 2e-4, 4e-4)}
    rubber, solid = (
        dmn.homogenize(single_leaf(dim), dmn.Case({"1": law(**constants)})).expansion
        for law in (dmn.NeoHooke, dmn.Elastic)
    )
    assert_allclose(rubber, solid, atol=1e-15)
    warmed = respond(dmn.NeoHooke(**constants), {"temperature": 0.01}, dim=dim).strain[-1, :dim]
    assert_allclose(warmed - 1, 0.01 * solid[:dim], rtol=1e-4)


def test_a_small_strain_law_that_has_no_finite_form_is_refused():
    with pytest.raises(dmn.InputError, match="small-strain law maxwell"):
        respond(dmn.Maxwell(E=2.6, nu=0.3, prony=[[0.3, 0, 1.0]]), {"F11": 1.1})


def test_a_saved_case_with_a_subclass_of_a_built_in_law_loads(tmp_path):
    source = "import dmn\nclass Steel(dmn.J2):\n    E: float = {}\n    nu: float = 0.3\n"
    (tmp_path / "steel.py").write_text(source.format(200.0))
    (tmp_path / "a.toml").write_text(
        '[phases.1]\nlaw = "steel.py:Steel"\nhardening = [[0, 1]]\n[[load]]\ne11 = 0.001'
    )
    dmn.Case.load(tmp_path / "a.toml").save(tmp_path / "elsewhere" / "b.toml")
    again = dmn.Case.load(tmp_path / "elsewhere" / "b.toml")
    assert dmn.predict(single_leaf(3), again)["s11"][-1] == pytest.approx(0.2)
    before = again.fingerprint()
    (tmp_path / "steel.py").write_text(source.format(100.0))
    assert dmn.Case.load(tmp_path / "a.toml").fingerprint() != before
