"""Rubbers against formulas and against felupe: energies, softening, viscosity and friction."""

import math

import numpy as np
import pytest
from laws import PRONY, RUBBERS, TRELOAR
from networks import single_leaf
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import special_ortho_group

import dmn
from dmn.base.physics import mechanics

pytestmark = pytest.mark.filterwarnings("ignore:the law of phase .* is unstable")

WLF = {"type": "wlf", "reference": 20.0, "C1": 8.86, "C2": 101.6}
MULLINS = {"r": 2.0, "m": 0.5, "beta": 0.1}


def curve_of(law, *load, dim=3):
    return dmn.predict(single_leaf(dim), dmn.Case({"1": law}, load))


def along(law, F, **options):
    physics = mechanics(F.shape[-1], True)
    case = dmn.Case({"1": law}).along(physics.to_vector(F), **options)
    return dmn.predict(single_leaf(physics.dim), case)


def isochoric(stretches):
    return np.array([np.diag([s, s**-0.5, s**-0.5]) for s in stretches])


def true_stress(curve):
    return curve["P11"] * curve["F11"] - curve["P22"] * curve["F22"]


@pytest.mark.parametrize("law", RUBBERS.values(), ids=RUBBERS)
def test_the_tangent_is_exact_and_symmetric(law):
    check = dmn.check_tangent(law, strain=0.1)
    assert check.error < 1e-6 and check.asymmetry < 1e-6


@pytest.mark.parametrize("law", RUBBERS.values(), ids=RUBBERS)
def test_plane_strain_is_the_solid_with_its_thickness_held(law):
    F = np.tile(np.eye(3), (4, 1, 1))
    F[:, :2, :2] += np.random.default_rng(0).uniform(-0.25, 0.25, (4, 2, 2))
    solid, plane = (along(law, each, time=[1, 2, 3, 4]) for each in (F, F[:, :2, :2]))
    for name in plane.notation.stress_names:
        assert_allclose(plane[name], solid[name], atol=1e-10)


def test_ogden_has_its_formula_in_uniaxial_stretch():
    stretch = np.array([0.6, 1.5, 4.0])
    expected = sum(2 * mu / a * (stretch**a - stretch ** (-a / 2)) for mu, a in TRELOAR)
    curve = along(dmn.Ogden(terms=TRELOAR, nu=0.4999), isochoric(stretch))
    assert_allclose(true_stress(curve)[1:], expected, rtol=1e-10)


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-8, 1e-5, 0.0049, 0.0051, 0.1])
def test_ogden_is_exact_at_and_near_equal_stretches(gap):
    """With the exponents 2 and −2 it is a law of the invariants, which has no eigenvalues."""
    axes = special_ortho_group.rvs(3, random_state=1)
    F = np.array([axes * s @ axes.T for s in ([1.3, 1.3 + gap, 0.6], [1.1, 1.1 + gap, 1.1 - gap])])
    ogden = along(dmn.Ogden(terms=[[0.8, 2], [0.2, -2]], nu=0.3), F)
    invariants = along(dmn.Yeoh(C10=0.4, C01=0.1, nu=0.3), F)
    assert_allclose(ogden.stress, invariants.stress, atol=1e-13)
    assert_allclose(ogden.tangent, invariants.tangent, atol=1e-12)


def test_arruda_boyce_has_its_series():
    stretch, locking = np.array([0.7, 2.0, 3.5]), 2.5
    x = (stretch**2 + 2 / stretch) / locking**2
    slope = 1 + x / 5 + 11 * x**2 / 175 + 19 * x**3 / 875 + 519 * x**4 / 67375
    curve = along(dmn.ArrudaBoyce(mu=0.3, lambda_m=locking, nu=0.499), isochoric(stretch))
    assert_allclose(true_stress(curve)[1:], 0.3 * slope * (stretch**2 - 1 / stretch), rtol=1e-10)


@pytest.mark.parametrize("name", ["ogden", "arruda-boyce", "mullins"])
def test_felupe_gives_the_same_stress_and_tangent(name):
    felupe = pytest.importorskip("felupe")
    laws = {
        "ogden": dmn.Ogden(terms=TRELOAR, nu=0.45),
        "arruda-boyce": dmn.ArrudaBoyce(mu=0.3, lambda_m=2.5, nu=0.45),
        "mullins": dmn.Yeoh(C10=0.5, nu=0.45, mullins=MULLINS),
    }
    if name == "mullins":
        theirs = felupe.OgdenRoxburgh(felupe.NeoHooke(mu=1.0), **MULLINS)
    else:
        if not hasattr(felupe, "Hyperelastic"):
            pytest.skip("felupe finds no tensortrax that suits it")
        mu, alpha = np.transpose(TRELOAR)
        constants = {"mu": mu, "alpha": alpha} if name == "ogden" else {"C1": 0.3, "limit": 2.5}
        theirs = felupe.Hyperelastic(getattr(felupe, name.replace("-", "_")), **constants)
    volume, physics = felupe.Volumetric(bulk=laws[name].moduli[0]), mechanics(3, True)
    F = np.eye(3) + np.random.default_rng(0).uniform(-1, 1, (3, 3, 3)) * [[[0.2]], [[0.4]], [[0.1]]]
    curve, state = along(laws[name], F), np.zeros((1, 1, 1))
    for step, given in enumerate(F[..., None, None], 1):
        A = sum(part.hessian([given, state])[0] for part in (theirs, volume))[..., 0, 0]
        P = volume.gradient([given, state])[0] + (found := theirs.gradient([given, state]))[0]
        state = found[-1] if name == "mullins" else state
        tangent = np.einsum("aij,ijkl,bkl->ab", physics.basis, A, physics.basis)
        assert_allclose(curve.stress[step], physics.to_vector(P[..., 0, 0]), atol=1e-6)
        assert_allclose(curve.tangent[step], tangent, atol=1e-5)


PLAIN = [
    (dmn.NeoHooke, {"E": 3, "nu": 0.4}),
    (dmn.MooneyRivlin, {"A": 0.4, "B": 0.1, "nu": 0.45}),
    (dmn.Yeoh, {"C10": 0.5, "C20": 0.02, "nu": 0.45}),
    (dmn.Ogden, {"terms": TRELOAR, "nu": 0.45}),
    (dmn.ArrudaBoyce, {"mu": 1, "lambda_m": 2, "nu": 0.45}),
]


@pytest.mark.parametrize(("kind", "constants"), PLAIN)
def test_mullins_keeps_the_first_loading_and_softens_by_its_formula(kind, constants):
    plain, softening = kind(**constants), kind(**constants, mullins=MULLINS)
    first = (curve_of(law, {"steps": 3, "F11": 2, "F12": 0.3}).stress for law in (plain, softening))
    assert_allclose(*first, atol=1e-9)

    def energy(stretch):
        return quad(lambda s: true_stress(along(plain, isochoric([s])))[-1] / s, 1, stretch)[0]

    path, largest = isochoric([2, 1.5, 2.2]), energy(2)
    eta = 1 - math.erf((largest - energy(1.5)) / (0.5 + 0.1 * largest)) / 2
    ratios = true_stress(along(softening, path))[1:] / true_stress(along(plain, path))[1:]
    assert_allclose(ratios, [1, eta, 1], rtol=1e-8)


@pytest.mark.parametrize(("kind", "constants"), PLAIN)
def test_any_rubber_relaxes_by_its_prony_series(kind, constants):
    times, path = np.array([0, 0.3, 4, 1e3]), isochoric([1.8] * 4)
    relaxing = along(kind(**constants, prony=PRONY), path, time=times)
    shares = 1 - sum(g * (1 - np.exp(-times / tau)) for g, _, tau in PRONY)
    sudden = true_stress(along(kind(**constants), path[:1]))[-1]
    assert_allclose(true_stress(relaxing)[1:], sudden * shares, rtol=1e-10)


def test_a_glassy_neo_hooke_rubber_relaxes_to_a_nearly_incompressible_one():
    law = dmn.NeoHooke(E=1620, nu=0.35, prony=[[0.999, 0, 1]])
    curve = curve_of(law, {"steps": 10, "F11": 3, "time": 1e8})
    assert true_stress(curve)[-1] == pytest.approx(0.6 * (9 - 1 / 3), rel=5e-3)


@pytest.mark.parametrize(
    ("shift", "factor"),
    [
        (WLF, 10 ** (-8.86 * -25 / (101.6 - 25))),
        (
            {"type": "arrhenius", "reference": 20, "activation_energy": 8e4},
            math.exp(8e4 / 8.314462618 * (1 / 268.15 - 1 / 293.15)),
        ),
        ({"temperature": [-30, -10, 10, 30], "values": [1e7, 1e4, 1, 0.1]}, 1e3),
    ],
)
@pytest.mark.parametrize(
    ("kind", "constants", "load"),
    [
        (dmn.Maxwell, {"E": 3, "nu": 0.3, "prony": PRONY}, {"e11": 0.01}),
        (dmn.Ogden, {"terms": TRELOAR, "nu": 0.49, "prony": PRONY}, {"F11": 1.5}),
        (dmn.Creep, {"E": 100, "nu": 0.3, "coefficient": 0.01, "exponent": 3}, {"e11": 0.01}),
    ],
)
def test_a_shift_stretches_the_time_of_any_viscous_law(kind, constants, load, shift, factor):
    shifted = kind(**constants, shift=shift, stress_free_temperature=20)
    cooled = curve_of(
        shifted,
        {"time": 0, "temperature": -25, "tolerance": 0},
        load | {"steps": 5, "time": 2 * factor},
    )
    expected = curve_of(kind(**constants), load | {"steps": 5, "time": 2, "tolerance": 0})
    assert_allclose(cooled.stress[1:], expected.stress, atol=1e-10)


def test_a_shift_that_is_added_to_all_of_a_law_s_fields_can_be_saved(tmp_path):
    fields = dict(dmn.Maxwell(E=3, nu=0.3, prony=PRONY))
    case = dmn.Case({"1": dmn.Maxwell(**fields, shift=WLF, stress_free_temperature=20)})
    case.save(tmp_path / "case.toml")
    assert dmn.Case.load(tmp_path / "case.toml").fingerprint() == case.fingerprint()


def test_heating_relaxes_by_the_integral_of_the_shift():
    law = dmn.Maxwell(E=3, nu=0.3, prony=[[0.5, 0, 200]], shift=WLF, stress_free_temperature=20)
    curve = curve_of(law, {"time": 0, "e12": 0.01}, {"steps": 30, "time": 10, "temperature": 30})
    reduced = quad(lambda t: 10 ** (8.86 * 3 * t / (101.6 + 3 * t)), 0, 10)[0]
    relaxed = 2 * curve["s12"][-1] / curve["s12"][1] - 1
    assert relaxed == pytest.approx(math.exp(-reduced / 200), rel=1e-3)


def test_each_point_has_its_own_shift_and_a_glass_is_frozen():
    law = dmn.Maxwell(E=2.6, nu=0.3, prony=[[0.5, 0, 1]], shift=WLF, stress_free_temperature=20)
    material, rises = dmn.Composite(single_leaf(), {"1": law}), np.array([0, 10, -120, 0])
    strain, state = np.tile([0, 0, 0.01], (4, 1)), material.initial_state(4)
    state = material.update(strain, state, dt=0, temperature=rises)[2]
    stress = material.update(strain, state, dt=1, temperature=rises)[0][:, 2]
    reduced = np.array([1, 10 ** (88.6 / 111.6), 0, 1])
    assert_allclose(stress, 0.01 * (1 + np.exp(-reduced)), rtol=1e-10)


def test_friction_makes_the_moduli_fall_with_the_amplitude():
    payne, amplitudes = [[2.0, 0.002], [0.5, 0.02]], np.array([0.001, 0.005, 0.05])
    case = dmn.Case({"1": dmn.Yeoh(C10=0.5, nu=0.499, payne=payne)})
    found = dmn.dynamic_moduli(single_leaf(), case, amplitudes=amplitudes, moduli=["G12"])
    expected = np.ones(3, complex)
    for G, slip in payne:
        share = np.minimum(slip / amplitudes, 1)
        angle = np.arccos(1 - 2 * share)
        expected += G / np.pi * (angle - np.sin(2 * angle) / 2 + 4j * share * (1 - share))
    assert_allclose(found.moduli["G12"], expected, rtol=4e-3)
    loops = sum(4 * G * slip * np.maximum(amplitudes - slip, 0) for G, slip in payne)
    assert_allclose(found.loss_per_cycle["G12"], loops, rtol=0.02, atol=1e-12)


@pytest.mark.parametrize("law", [*RUBBERS.values()], ids=RUBBERS)
def test_a_saved_case_keeps_the_law(law, tmp_path):
    dmn.Case({"1": law}).save(tmp_path / "a.toml")
    assert dmn.Case.load(tmp_path / "a.toml").laws["1"] == law


def test_a_load_at_zero_degrees_by_default_is_warned_of(tmp_path):
    law = dmn.Maxwell(E=3, nu=0.3, prony=PRONY, shift=WLF)
    dmn.Case({"1": law}, [{"e11": 0.01}]).save(tmp_path / "a.toml")
    with pytest.warns(UserWarning, match="temperature of 0, where the shift .* 148 times"):
        dmn.Case.load(tmp_path / "a.toml")


class Offset(dmn.NeoHooke):
    vectorized = False
    shift: float
    mullins: float

    def parameters(self, dim):
        return np.array([self.shift, self.mullins])

    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        for i in range(3):
            for j in range(3):
                stress[i, j] = (parameters[0] + parameters[1]) * (strain[i, j] - (i == j))
                tangent[i, j, i, j] = parameters[0] + parameters[1]


def test_a_users_law_keeps_its_own_fields_of_the_new_names():
    law = Offset(E=1, nu=0.3, shift=2.0, mullins=3.0)
    assert curve_of(law, {"F11": 1.1})["P11"][-1] == pytest.approx(0.5)
    with pytest.raises(dmn.InputError, match="need a built-in rubber's own update"):
        Offset(E=1, nu=0.3, shift=2.0, mullins=3.0, prony=PRONY)


@pytest.mark.parametrize(
    ("constants", "cause"),
    [
        ({"terms": [[0.5, 0]]}, "alpha from 0.001"),
        ({"terms": [[0.5, 2], [-0.6, 1]]}, "sum of the mu"),
        ({"mullins": {"r": 0.5, "m": 1}}, "greater than 1"),
        ({"mullins": {"r": 2, "m": 0}}, "not both be zero"),
        ({"prony": [[0.1, 0.1, 1]]}, "volume does not relax"),
        ({"payne": [[1, 5]]}, "not in percent"),
        ({"shift": WLF}, "depends on time"),
        ({"prony": PRONY, "shift": WLF | {"reference": 293.15}}, "on the shift's scale"),
        ({"prony": PRONY, "shift": {"temperature": [0, 9], "values": [2, -1]}}, "its logarithm"),
        ({"prony": PRONY, "shift": {"temperature": [0, 9], "values": [1, 2]}}, "fall with heat"),
        ({"shift": {"type": "arrhenius", "reference": 20, "activation_energy": 80}}, "J/mol"),
        ({"shift": {"type": "arrhenius", "reference": 293, "activation_energy": 8e4}}, "kelvin"),
    ],
)
def test_bad_constants_are_refused(constants, cause):
    with pytest.raises(dmn.InputError, match=cause):
        dmn.Ogden(**{"terms": TRELOAR, "nu": 0.49} | constants)
