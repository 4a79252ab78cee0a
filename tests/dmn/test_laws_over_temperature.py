"""Each built-in law with tables, against an integration of its own equations in one dimension."""

import numpy as np
import pytest
from networks import single_leaf
from scipy.integrate import solve_ivp
from support import FAULTS, quietly

import dmn

# Pulled, heated, pushed back while it cools, and pulled again. Each leg takes a second.
TIMES, STRAINS, RISES = range(5), np.array([0, 1, 1, -0.5, 0.7]), [0, 0, 100, 30, 80]
KNOTS = 20, 70, 120


def table(*values, **more):
    return {"temperature": KNOTS, "values": values, **more}


def at(constant, time):
    temperature = 20 + np.interp(time, TIMES, RISES)
    if constant.get("logarithmic"):
        return np.exp(np.interp(temperature, KNOTS, np.log(constant["values"])))
    return np.interp(temperature, KNOTS, constant["values"])


E, ALPHA, YIELD = table(1000, 900, 500), table(1e-5, 1.5e-5, 3e-5), table(2, 1.8, 1)
C, GAMMA, SLOPE = table(300, 120, 40), table(200, 150, 100), table(50, 30, 25)
RATE, TAU = table(1e-3, 4e-3, 5e-2, logarithmic=True), table(3, 0.5, 0.2, logarithmic=True)
WEIGHT = table(0.3, 0.5, 0.6)
SOLID = {"E": E, "nu": table(0.3, 0.33, 0.4), "alpha": ALPHA, "stress_free_temperature": 20}
HARDENING = [[0, YIELD], [1, table(*np.add(YIELD["values"], SLOPE["values"]).tolist())]]


def predicted(law, name="e11", size=0.01, steps=400):
    start = name == "F11"
    load = [
        {"steps": steps, name: start + size * strain, "temperature": rise, "time": 1.0}
        for strain, rise in zip(STRAINS[1:], RISES[1:], strict=True)
    ]
    return dmn.predict(single_leaf(3), dmn.Case({"1": law}, load))


def mechanical(time):
    return 0.01 * np.interp(time, TIMES, STRAINS) - at(ALPHA, time) * np.interp(time, TIMES, RISES)


def integrated(rates, size, times):
    accuracy = {"rtol": 1e-8, "atol": 1e-12, "max_step": 0.01}
    done = solve_ivp(rates, (0, 4), np.zeros(size), "LSODA", times, **accuracy)
    assert done.success
    return done.y


def assert_follows(found, expected, share=0.004):
    assert np.abs(found - expected).max() < share * np.abs(expected).max()


def times_of(curve):
    return np.linspace(0, 4, len(curve))


def test_elastic():
    curve = predicted(dmn.Elastic(**SOLID), steps=7)
    assert_follows(curve.stress[:, 0], at(E, t := times_of(curve)) * mechanical(t), 1e-4)


@pytest.mark.parametrize(
    ("law", "recovers", "viscous"),
    [
        (lambda: dmn.J2(**SOLID, hardening=HARDENING, kinematic=C), False, False),
        (lambda: dmn.Plastic(**SOLID, hardening=HARDENING, kinematic=[[C, GAMMA]]), True, False),
        (
            lambda: dmn.Plastic(
                **SOLID,
                hardening=HARDENING,
                kinematic=[[C, GAMMA]],
                rate={"type": "norton", "coefficient": RATE, "exponent": 2},
            ),
            True,
            True,
        ),
    ],
)
def test_plasticity(law, recovers, viscous):
    def rates(t, state):
        plastic, p, back = state
        relative = at(E, t) * (mechanical(t) - plastic) - at(C, t) * back
        over = max(abs(relative) - at(YIELD, t) - at(SLOPE, t) * p, 0)
        # A very fast viscous flow approximates rate-independent plasticity.
        speed = at(RATE, t) * over**2 if viscous else 300 * over
        flow = speed * np.sign(relative)
        return flow, speed, flow - recovers * at(GAMMA, t) * back * speed

    curve = predicted(law())
    plastic = integrated(rates, 3, t := times_of(curve))[0]
    assert_follows(curve.stress[:, 0], at(E, t) * (mechanical(t) - plastic))


@pytest.mark.parametrize("m", [0, -0.5])
def test_creep(m):
    exponent = table(2, 2.5, 3)

    def rates(t, state):
        stress = at(E, t) * (mechanical(t) - state[0])
        return [at(RATE, t) / 30 * abs(stress) ** at(exponent, t) * np.sign(stress) * (t or 1) ** m]

    slow = table(*np.divide(RATE["values"], 30).tolist(), logarithmic=True)
    curve = predicted(dmn.Creep(**SOLID, coefficient=slow, exponent=exponent, time_exponent=m))
    creep = integrated(rates, 1, t := times_of(curve))[0]
    assert_follows(curve.stress[:, 0], at(E, t) * (mechanical(t) - creep))


def relaxing(strain, times):
    """The strain that gives the stress with the instantaneous modulus."""
    dashpot = integrated(lambda t, viscous: (strain(t) - viscous) / at(TAU, t), 1, times)[0]
    return strain(times) - at(WEIGHT, times) * dashpot


def test_maxwell():
    curve = predicted(dmn.Maxwell(**SOLID | {"nu": 0.3}, prony=[[WEIGHT, WEIGHT, TAU]]))
    assert_follows(curve.stress[:, 0], at(E, t := times_of(curve)) * relaxing(mechanical, t))


def test_visco_hyperelastic_in_a_small_stretch():
    law = dmn.ViscoHyperelastic(
        C10=E, nu=0.4999, prony=[[WEIGHT, 0, TAU]], stress_free_temperature=20
    )
    curve = predicted(law, "F11", 1e-4)
    strain = relaxing(lambda t: 1e-4 * np.interp(t, TIMES, STRAINS), t := times_of(curve))
    assert_follows(curve.stress[:, 0], 6 * at(E, t) * strain)


@pytest.mark.parametrize(
    ("kind", "constants", "modulus"),
    [
        (dmn.NeoHooke, {"E": E}, lambda t, _: at(E, t) / 3),
        (
            dmn.MooneyRivlin,
            {"A": E, "B": C},
            lambda t, stretch: 2 * (at(E, t) + at(C, t) / stretch),
        ),
        (
            dmn.Yeoh,
            {"C10": E, "C20": C},
            lambda t, stretch: 2 * at(E, t) + 4 * at(C, t) * (stretch**2 + 2 / stretch - 3),
        ),
    ],
)
def test_rubbers(kind, constants, modulus):
    law = kind(**constants, nu=0.49999, alpha=ALPHA, stress_free_temperature=20)
    curve = predicted(law, "F11", 0.6, 7)
    grown = 1 + at(ALPHA, t := times_of(curve)) * np.interp(t, TIMES, RISES)
    stretch = curve.strain[:, 0] / grown
    assert_follows(curve.stress[:, 0], modulus(t, stretch) * (stretch - stretch**-2) / grown, 5e-4)


def of_the_law(name):
    case = dmn.Case.load(FAULTS / f"{name}.toml")
    return quietly(dmn.predict, single_leaf(3), dmn.Case({"1": case.laws["1"]}, case.segments))


@pytest.mark.parametrize(
    ("name", "stress"),
    [("warm-back-stress", 237.62), ("two-grids", 305), ("uneven-rows", 305), ("shifted", 8.268)],
)
def test_tables_that_were_easily_misread(name, stress):
    assert of_the_law(name).stress[-1, 0] == pytest.approx(stress, rel=1e-4)


def test_points_at_one_temperature_keep_their_own_earlier_ones():
    law = dmn.Maxwell(**SOLID, prony=[[WEIGHT, WEIGHT, TAU]])
    material, strain = dmn.Composite(single_leaf(3), {"1": law}), np.full((9, 6), 0.01)

    def stress(first):
        state = material.initial_state(len(first))
        state = material.update(strain[: len(first)], state, dt=0.1, temperature=first)[2]
        return material.update(strain[: len(first)], state, dt=1.0, temperature=50.0)[0]

    first = np.linspace(0, 100, 9)
    together = stress(first)
    assert len(set(together[:, 0])) == 9
    assert together == pytest.approx(np.concatenate([stress(rise[None]) for rise in first]))


def test_a_long_prony_series_with_many_temperatures_is_not_resampled():
    temperatures = np.linspace(20, 120, 21)
    shift = 10 ** (-8.86 * (temperatures - 20) / (81.6 + temperatures))
    times = 10.0 ** np.arange(-10, 21)
    shifted = [
        {
            "temperature": temperatures.tolist(),
            "values": (time * shift).tolist(),
            "logarithmic": True,
        }
        for time in times
    ]
    law = dmn.Maxwell(
        E=2000, nu=0.4, prony=[[0.03, 0.03, tau] for tau in shifted], stress_free_temperature=20
    )
    load = [{"time": 0.0, "temperature": 50.0, "e11": 0.01}, {"time": 10.0}]
    found = dmn.predict(single_leaf(3), dmn.Case({"1": law}, load)).stress[-1, 0]
    assert found == pytest.approx(20 * (0.07 + 0.03 * np.exp(-10 / (times * shift[10])).sum()))
