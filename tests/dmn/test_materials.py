"""Closed forms and tangents of the laws of flow, of finite strain, and of heat."""

import numpy as np
import pytest
from laws import CARBON, EVERYTHING, FINITE, METAL, POWER, PRONY, SMALL, VOCE, WARM, table
from networks import random_coupled, random_network, single_leaf
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm, logm
from scipy.spatial.transform import Rotation
from support import refusal

import dmn

pytestmark = pytest.mark.filterwarnings("ignore:the network")


def respond(law, *segments, dim=3, plane_stress=False, **options):
    return dmn.predict(single_leaf(dim), dmn.Case({"1": law}, segments, plane_stress), **options)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("name", "finite"), [(name, False) for name in SMALL] + [(name, True) for name in FINITE]
)
def test_the_tangent_is_the_stress_s_derivative_and_lanes_agree_with_one_point(name, finite, dim):
    law, rng = (FINITE if finite else SMALL)[name], np.random.default_rng(dim)
    material = dmn.Composite(single_leaf(dim), {"1": law}, finite=finite)
    physics, n = material.notation, 11
    path = rng.normal(size=(3, n, physics.size)) * (0.1 if finite else 0.004)
    path[:, 0] = np.outer([1, 2, 3], physics.identity) * 0.003  # Equal eigenvalues, and the apex.
    path[:, 1, 1:] = 0
    path += physics.undeformed
    state, step = material.initial_state(n), {"dt": 0.7, "temperature": rng.uniform(-90, 90, n)}
    for strain in path[:2]:
        state = material.update(strain, state, **step)[2]
    stress, tangent, _ = material.update(path[2], state, **step)
    for i, change in enumerate(1e-7 * np.eye(physics.size)):
        more, less = (
            material.update(path[2] + shift, state, **step)[0] for shift in (change, -change)
        )
        assert_allclose(tangent[:, i], (more - less) / 2e-7, atol=2e-6 * np.abs(tangent).max())
    names, heat = physics.strain_names, step["temperature"][-1]
    alone = [dict(zip(names, strains[-1] / physics.scale, strict=True)) for strains in path]
    pace = {"time": 0.7, "temperature": heat, "tolerance": 0}
    curve = respond(law, *(load | pace for load in alone), dim=dim)
    assert_allclose(curve.stress[-1] * physics.scale, stress[-1], atol=1e-9 * np.abs(stress).max())


@pytest.mark.parametrize("make", [random_network, random_coupled])
@pytest.mark.parametrize("load", [{"e11": 0.01}, {"F11": 1.2}])
def test_networks_of_one_material_are_that_material(make, load):
    segment = {"steps": 5, "temperature": 50, "tolerance": 0} | load
    for law in (EVERYTHING, WARM):
        curve = dmn.predict(make(0), dmn.Case({"1": law, "2": law}, [segment]))
        assert_allclose(curve.stress, respond(law, segment, dim=2).stress, atol=1e-5)


@pytest.mark.parametrize("hardening", [VOCE, POWER, [[0, 1]], [[0, 1], [0.002, 1.5], [1, 3]]])
def test_plastic_with_no_other_part_is_j2(hardening):
    rng = np.random.default_rng(0)
    load = [
        dict(zip(("e11", "e22", "e23"), strain, strict=True))
        for strain in rng.normal(size=(9, 3)) / 100
    ]
    new, old = (
        respond(law(**METAL, hardening=hardening, kinematic=30), *load)
        for law in (dmn.Plastic, dmn.J2)
    )
    assert_allclose(new.stress, old.stress, atol=1e-9)


@pytest.mark.parametrize("steps", [1, 20])
def test_chaboche_s_loop_is_exact_in_any_steps(steps):
    law = dmn.Plastic(**METAL, hardening=[[0, 1]], kinematic=[[400, 300]])
    curve = respond(law, {"steps": steps, "e11": 0.01}, {"steps": steps, "e11": -0.004})
    stress, limit = curve["s11"][[steps, -1]], 400 / 300
    first, second = curve["e11"][[steps, -1]] - stress / 1000
    back = limit * (1 - np.exp(-300 * first))
    reverse = -limit + (back + limit) * np.exp(-300 * (first - second))
    assert_allclose(stress, [1 + back, -1 + reverse], rtol=1e-9)


def test_chaboche_follows_its_differential_equation_round_a_corner():
    def rates(_, y):
        """Tension held, and shear rising: s and β as (normal, shear), scaled to von Mises's."""
        n, push = y[:2] - y[2:], np.array([0, 3 * 500 * 2 / 3**0.5 * 0.005])
        back = 400 * n - 300 * y[2:]
        flow = n @ push / (3 * 500 + n @ back)
        return [*(push - 3 * 500 * flow * n), *(flow * back)]

    law = dmn.Plastic(E=1300, nu=0.3, hardening=[[0, 1]], kinematic=[[400, 300]])
    pull = {"e11": 0.004, "e22": -0.002, "e33": -0.002}
    curve = respond(law, pull, {"steps": 2000, "e12": 0.005})
    start = curve["s11"][1] - curve["s22"][1]
    end = solve_ivp(rates, [0, 1], [start, 0, start - 1, 0], rtol=1e-9, atol=1e-12).y[:2, -1]
    assert_allclose(
        [curve["s11"][-1] - curve["s22"][-1], 3**0.5 * curve["s12"][-1]], end, atol=2e-3
    )


def test_a_polymer_yields_on_its_paraboloid():
    law = dmn.Plastic(**METAL, hardening=[[0, 2]], surface=dmn.Paraboloid(ratio=1.5))
    swell = dict.fromkeys(["e11", "e22", "e33"], 0.01)
    assert respond(law, {"e11": 0.05})["s11"][-1] == pytest.approx(2)
    assert respond(law, {"e11": -0.05})["s11"][-1] == pytest.approx(-3)
    assert respond(law, {"e12": 0.05})["s12"][-1] == pytest.approx((2 * 3 / 3) ** 0.5)
    assert respond(law, swell)["s11"][-1] == pytest.approx(2 * 3 / (3 - 2) / 3)
    hardens = dmn.Plastic(**METAL, hardening=POWER, surface=dmn.Paraboloid(ratio=1.5))
    curve = respond(hardens, {"steps": 3, "e11": 0.05})
    stress = curve["s11"][1:]
    assert_allclose(stress, 1 + 3 * (curve["e11"][1:] - stress / 1000) ** 0.4)


@pytest.mark.parametrize(
    ("rate", "stress"),
    [
        (dmn.Norton(coefficient=0.5, exponent=4), 2 + (0.01 / 0.5) ** 0.25),
        (dmn.Perzyna(coefficient=0.5, exponent=4), 2 + 2 * (0.01 / 0.5) ** 0.25),
    ],
)
def test_viscoplastic_flow_has_its_overstress(rate, stress):
    law = dmn.Plastic(**METAL, hardening=[[0, 2]], rate=rate)
    assert respond(law, {"steps": 5, "e11": 0.05, "time": 5})["s11"][-1] == pytest.approx(stress)
    assert respond(law, {"e11": 0.05, "time": 0})["s11"][-1] == pytest.approx(50)


@pytest.mark.parametrize("exponent", [1, 5, 30])
def test_creep_and_relaxation_follow_the_power_law(exponent):
    law, n = dmn.Creep(**METAL, coefficient=1e-3 / 2**exponent, exponent=exponent), exponent
    creep = respond(law, {"s11": 2, "time": 0}, {"steps": 4, "time": 100})
    assert_allclose(creep["e11"][1:], 0.002 + 1e-3 * creep["time"][1:], rtol=1e-8)
    hold = respond(law, {"e11": 0.002, "time": 0}, {"steps": 3, "time": 9})
    age = hold["time"][1:] / 2
    left = np.exp(-age) if n == 1 else (1 + (n - 1) * age) ** (1 / (1 - n))
    assert_allclose(hold["s11"][1:], 2 * left, atol=0.01)


def test_one_long_creep_step_is_cut_for_accuracy():
    law, load = dmn.Maxwell(E=2.6, nu=0.3, prony=[[0.8, 0, 1.0]]), {"s12": 0.002, "time": 0}
    exact = 0.001 * (5 - 4 * np.exp(-0.2 * 10))
    cut, whole = (
        respond(law, load, {"time": 10} | options)["e12"][-1] for options in ({}, {"tolerance": 0})
    )
    assert abs(cut / exact - 1) < 1e-3 < 0.03 < abs(whole / exact - 1)


@pytest.mark.parametrize("dim", [2, 3])
def test_hencky_s_stress_and_its_indifference_to_rotation(dim):
    F = np.eye(3)
    F[:dim, :dim] += np.random.default_rng(0).uniform(-0.4, 0.4, (dim, dim))
    strain = logm(F @ F.T) / 2
    kirchhoff = 80 * np.trace(strain) * np.eye(3) + 160 * strain
    load = {f"F{i + 1}{j + 1}": F[i, j] for i, j in np.ndindex(dim, dim)}
    curve = respond(dmn.Elastic(E=200, nu=0.25), load, dim=dim)
    expected = (kirchhoff @ np.linalg.inv(F).T)[:dim, :dim]
    assert_allclose(curve.notation.to_tensor(curve.stress[-1]), expected, atol=1e-10)

    material = dmn.Composite(single_leaf(dim), {"1": FINITE["j2"]}, finite=True)
    R = Rotation.from_rotvec([0.5 * (dim - 2), 0, 1.1]).as_matrix()[:dim, :dim]
    physics, gradient = material.notation, F[:dim, :dim]
    before, _, state = material.update(physics.to_vector(gradient)[None], material.initial_state(1))
    after = material.update(physics.to_vector(R @ gradient)[None], state)[0]
    assert_allclose(physics.to_tensor(after), R @ physics.to_tensor(before), atol=1e-8)


@pytest.mark.parametrize("steps", [1, 30])
def test_finite_plasticity_in_tension_hardens_in_kirchhoff_s_stress(steps):
    curve = respond(dmn.J2(**METAL, hardening=POWER), {"steps": steps, "F11": 2.5})
    kirchhoff = (curve["P11"] * curve["F11"])[1:]
    assert_allclose(kirchhoff, 1 + 3 * (np.log(curve["F11"][1:]) - kirchhoff / 1000) ** 0.4)
    assert_allclose(np.log(curve["F11"] * curve["F22"] ** 2)[1:], kirchhoff * 0.4 / 1000, atol=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_finite_plasticity_is_the_return_on_the_elastic_left_tensor(dim):
    rng, left, F, p = np.random.default_rng(1), np.eye(3), np.eye(3), 0.0
    loads, stresses = [], []
    for _ in range(4):
        step = np.eye(3)
        step[:dim, :dim] += rng.uniform(-0.25, 0.25, (dim, dim))
        F, strain = step @ F, logm(step @ left @ step.T) / 2
        shape = strain - np.trace(strain) / 3 * np.eye(3)
        mises = 160 * 1.5**0.5 * np.linalg.norm(shape)
        flow = max(mises - 10 - 20 * p, 0) / (240 + 20)
        strain, p = strain - shape * 240 * flow / mises, p + flow
        left = expm(2 * strain)
        stresses.append((80 * np.trace(strain) * np.eye(3) + 160 * strain) @ np.linalg.inv(F).T)
        loads.append({f"F{i + 1}{j + 1}": F[i, j] for i, j in np.ndindex(dim, dim)})
    law = dmn.J2(E=200, nu=0.25, hardening=[[0, 10], [1, 30]])
    curve = respond(law, *loads, dim=dim, phase_means=True)
    assert_allclose(
        curve.notation.to_tensor(curve.stress[1:]), np.array(stresses)[:, :dim, :dim], atol=1e-8
    )
    assert curve["equivalent_plastic_strain_phase_1"][-1] == pytest.approx(p)


def test_yeoh_rubber_in_tension_and_its_relaxation():
    constants = {"C10": 1, "C20": -0.1, "C30": 0.05, "C01": 0.2, "nu": 0.4999999}
    x = 4 + 2 / 2 - 3
    nominal = 2 * (2 - 1 / 4) * (1 - 0.2 * x + 0.15 * x**2 + 0.2 / 2)
    pull = {"steps": 10, "F11": 2, "time": 0}
    assert respond(dmn.Yeoh(**constants), pull)["P11"][-1] == pytest.approx(nominal, 1e-5)
    curve = respond(dmn.ViscoHyperelastic(**constants, prony=PRONY), pull, {"steps": 5, "time": 4})
    t = curve["time"][10:]
    left = 0.5 + 0.3 * np.exp(-t / 0.5) + 0.2 * np.exp(-t / 5)
    assert_allclose(curve["P11"][10:], nominal * left, rtol=1e-5)


@pytest.mark.parametrize("dim", [2, 3])
def test_viscous_rubber_is_maxwell_s_solid_at_small_strain(dim):
    laws = (
        dmn.ViscoHyperelastic(C10=0.4, C01=0.1, nu=0.3, prony=PRONY),
        dmn.Maxwell(E=2.6, nu=0.3, prony=PRONY),
    )
    rubber, solid = (
        respond(law, {"steps": 5, "time": 3, "tolerance": 0} | load, dim=dim).stress[:, 0]
        for law, load in zip(laws, [{"F11": 1 + 1e-6}, {"e11": 1e-6}], strict=True)
    )
    assert_allclose(rubber, solid, rtol=1e-5, atol=1e-14)
    moduli = (dmn.dynamic_moduli(single_leaf(dim), dmn.Case({"1": law})).stiffness for law in laws)
    assert_allclose(*moduli, atol=1e-12)


@pytest.mark.parametrize("kind", [dmn.NeoHooke, dmn.Elastic])
def test_a_free_solid_expands_at_finite_strain_and_plane_strain_holds_its_thickness(kind):
    law = kind(E=3, nu=0.4, alpha=[1e-3, 2e-3, 3e-3])
    curve = respond(law, {"temperature": 100, "P11": 0})
    assert_allclose(curve.strain[-1, :3], [1.1, 1.2, 1.3])
    plane = respond(law, {"temperature": 100, "P11": 0}, dim=2)
    assert_allclose(
        plane.strain[-1, :2], respond(law, {"temperature": 100, "F33": 1}).strain[-1, :2]
    )


def test_constants_follow_their_tables():
    law = dmn.Elastic(
        E=table(100, 80, 20, temperature=[20, 120, 320]),
        nu=table(0.2, 0.45, temperature=[0, 500]),
        alpha=table(1e-5, 3e-5, temperature=[20, 420]),
        stress_free_temperature=120,
    )
    curve = respond(
        law, {"s11": 1}, {"steps": 7, "temperature": 200}, {"steps": 7, "temperature": -100}
    )
    rise = curve["temperature"][1:]
    E, thermal = np.interp(rise, [-100, 0, 200], [100, 80, 20]), (1.5e-5 + 5e-8 * rise) * rise
    assert_allclose(curve["e11"][1:], 1 / E + thermal, rtol=5e-5)
    assert_allclose(curve["e22"][1:] - thermal, -(0.26 + 5e-4 * rise) / E, rtol=5e-5)
    creep = dmn.Creep(**METAL, coefficient=table(1e-8, 1e-2, logarithmic=True), exponent=1)
    strain = respond(creep, {"s11": 1, "temperature": 30, "time": 0}, {"time": 1})["e11"]
    assert strain[2] - strain[1] == pytest.approx(10**-4.1)
    with pytest.raises(dmn.InputError, match="cover only -100 to 200"):
        respond(law, {"temperature": 201})
    material = dmn.Composite(single_leaf(), {"1": law})
    with pytest.raises(dmn.InputError, match="changes by -150"):
        material.update(np.zeros((2, 3)), material.initial_state(2), temperature=[0, -150])


def test_transverse_isotropy_about_any_axis():
    law = dmn.Elastic(**CARBON, axis=[0, 0, 1], alpha=[-1e-6, 1e-5, 1e-5])
    result = dmn.homogenize(single_leaf(3), dmn.Case({"1": law}))
    expected = {
        "E3": 230e3,
        "E1": 15e3,
        "nu12": 0.07,
        "nu13": 0.2 * 15 / 230,
        "G13": 14e3,
        "G12": 15e3 / 2.14,
    }
    assert {name: result.engineering[name] for name in expected} == pytest.approx(expected)
    assert_allclose(result.expansion, [1e-5, 1e-5, -1e-6, 0, 0, 0], atol=1e-15)
    tilted = dmn.Case({"1": dmn.Elastic(**CARBON, axis=[3**0.5, 1, 0])}, plane_stress=True)
    compliance = 9 / 16 / 230e3 + 1 / 16 / 15e3 + 3 / 16 * (1 / 14e3 - 0.4 / 230e3)
    assert dmn.homogenize(single_leaf(), tilted).engineering["E1"] == pytest.approx(1 / compliance)


def test_new_laws_are_saved_and_read_back(tmp_path):
    shifted = dmn.J2(
        **METAL,
        hardening={"type": "power", "initial": table(1, 2), "coefficient": 1, "exponent": 1},
        stress_free_temperature=50,
    )
    laws = {str(i): law for i, law in enumerate([*SMALL.values(), *FINITE.values(), shifted])}
    dmn.Case(laws).save(tmp_path / "a.toml")
    again = dmn.Case.load(tmp_path / "a.toml")
    for label, law in laws.items():
        load = {"F11": 1.1, "temperature": 20, "tolerance": 0}
        assert np.array_equal(respond(again.laws[label], load).stress, respond(law, load).stress)


J2 = 'law = "j2"\nE = 100\nnu = 0.3\nhardening = [[0, 1]]\n'
FIBRE = 'law = "elastic"\n' + "".join(f"{key} = {value}\n" for key, value in CARBON.items())
TABLE = 'law = "elastic"\nE = 100\nnu = {{ temperature = {}, values = {} }}'


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (J2 + 'rate = { type = "nortn" }', "did you mean 'norton'"),
        (J2 + "surface = 1.2", 'type = "paraboloid"'),
        (J2 + "kinematic = [[1, -2]]", "kinematic.0.1 = -2"),
        (J2 + "axis = [0, 0, 0]", "cannot be zero"),
        (J2 + "axis = [1, 0, 1]", "one of the material axes must be z"),
        (J2 + "second_axis = [1, 0, 0]", "needs an axis"),
        (FIBRE, "add axis = [0, 0, 1]"),
        (FIBRE + "alpha = [1e-5, 1e-5, 0]", "[axial, transverse, transverse]"),
        (TABLE.format([20, 100], [0.3, 0.4]), "stress_free_temperature"),
        (TABLE.format([0, 100], [0.3, 0.6]), "at a temperature of 100"),
        (TABLE.format([0, 100], [0.3]), "nu: give a number for each temperature"),
        (TABLE.format([100, 0], [0.3, 0.4]), "must increase"),
        ('law = "yeoh"\nC10 = 1\nnu = 0.4\nprony = [[0.1, 0.1, 1]]', "volume does not relax"),
    ],
)
def test_bad_laws_are_refused(tmp_path, law, message):
    (tmp_path / "a.toml").write_text(f"[phases.1]\n{law}\n[phases.2]\n{J2}")
    assert message in refusal("dmn", "homogenize", "inclusions", tmp_path / "a.toml")


class Ageing(dmn.Law):
    """It is stiffer along its axis 1, and softens with its hottest temperature and with time."""

    time_dependent = True
    E: float
    skew: float = 0.0

    def state_variables(self, dim):
        return [dmn.Variable("hottest"), dmn.Variable("moduli", (2,), [3.0, 1.0])]

    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state, temperature):
        new_state.hottest = max(state.hottest, temperature)
        new_state.moduli[0] = state.moduli[0] - dt
        for i in range(6):
            tangent[i, i] = parameters[0] * new_state.moduli[min(i, 1)] / (1 + new_state.hottest)
        tangent[0, 1] = parameters[1] * (strain[0] > 0.5)
        for i in range(6):
            stress[i] = (tangent[i] * strain).sum()


def test_a_users_law_has_named_state_axes_and_the_temperature():
    law = Ageing(E=10, axis=[0, 1, 0])
    load = {"e11": 1, "e22": 1, "temperature": 1, "time": 0.5}, {"temperature": 0, "time": 0.5}
    curve = respond(law, *load, dim=2, leaf_fields=True, phase_means=True)
    assert_allclose(curve.stress[1:, :2], [[5, 12.5], [5, 10]])
    assert_allclose(curve.leaves.named_state(0)["moduli_1"], [3, 2.5, 2])
    assert_allclose(curve["hottest_phase_1"], [0, 1, 1])
    material = dmn.Composite(single_leaf(), {"1": law})
    stress = material.update(np.ones((2, 3)), material.initial_state(2), dt=0, temperature=[0, 1])[
        0
    ]
    assert_allclose(stress, [[10, 30, 10], [5, 15, 5]])


def test_a_tangent_that_stops_being_symmetric_is_told_and_the_stress_stays_right():
    law = Ageing(E=10, skew=4)
    respond(law, {"e11": 0.4, "time": 0}, dim=2)
    with pytest.warns(UserWarning, match="tangent of phase '1' is not symmetric"):
        curve = respond(law, {"e11": 1, "s22": 10, "time": 0}, dim=2)
    assert curve["s11"][-1] == pytest.approx(34)


def test_an_earlier_law_may_call_a_constant_axis():
    class Spring(dmn.Law):
        modulus: float
        axis: int
        extra: float = 2

    assert Spring(modulus=3, axis=1).parameters(2).tolist() == [3, 1, 2]


class Flowing(dmn.Law):
    """Norton's creep with the exponent 1, and no lateral contraction."""

    hencky = time_dependent = True
    E: float

    def state_variables(self, dim):
        return [dmn.Variable("plastic_strain", (6,), mandel=True)]

    @staticmethod
    def update(parameters, strain, state, dt, stress, tangent, new_state):
        E, lost = parameters[0], 1.5 * parameters[0] * dt / (1 + 1.5 * parameters[0] * dt)
        for i in range(6):
            for j in range(6):
                tangent[i, j] = E * ((i == j) - lost * ((i == j) - (i < 3 and j < 3) / 3))
        for i in range(6):
            stress[i] = (tangent[i] * (strain - state.plastic_strain)).sum()
            new_state.plastic_strain[i] = strain[i] - stress[i] / E


def test_a_users_small_strain_law_serves_at_finite_strain():
    load = {"F11": 1.3, "F12": 0.2, "tolerance": 0}, {"F21": 0.3}
    user_stress, built_in = (
        respond(law, *load, dim=2).stress
        for law in (Flowing(E=2), dmn.Creep(E=2, nu=0, coefficient=1, exponent=1))
    )
    assert_allclose(user_stress, built_in, atol=1e-9)
