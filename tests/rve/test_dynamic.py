"""Dynamic tests of networks and of cells: against formulas, each other, and simulated sines."""

import numpy as np
import pytest
from networks import single_leaf
from numpy.testing import assert_allclose
from support import FAULTS, refusal, run

import dmn
import rve

pytestmark = pytest.mark.filterwarnings("ignore:.*the network")

WLF = {"type": "wlf", "reference": 20.0, "C1": 8.86, "C2": 101.6}
SERIES = [[0.5, 0, 1e-4], [0.3, 0, 1e-2], [0.1, 0, 1.0]]
RUBBER = dmn.Yeoh(C10=5, nu=0.49, prony=SERIES, shift=WLF, stress_free_temperature=20)
FILLED = {"1": dmn.NeoHooke(E=3000, nu=0.3), "2": RUBBER}


def shear_modulus(frequency, rise=0.0):
    (g, _, tau), shift = np.transpose(SERIES), 10 ** (-8.86 * rise / (101.6 + rise))
    return 10 * (1 - np.sum(g / (1 + 2j * np.pi * np.outer(frequency * shift, tau)), axis=1))


def assert_parts_close(found, expected, tolerance):
    assert_allclose([found.real, found.imag], [expected.real, expected.imag], rtol=tolerance)


def test_a_sweep_over_temperature_has_its_columns_and_takes_the_loads_temperature(tmp_path):
    dmn.Case({"1": RUBBER, "2": RUBBER}, [{"temperature": -30}]).save(tmp_path / "a.toml")
    given = "dmn", "dynamic", "spheres", "a.toml", "-o", "a.csv", "--plot", "a.png"
    for options, rises in [((), [-30]), (("--temperature=40", "--temperature=-10"), [-10, 40])]:
        run(*given, *options, cwd=tmp_path)
        table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
        assert table.dtype.names[:3] == ("frequency", "E1_storage", "E1_loss")
        assert np.unique(table["temperature"]).tolist() == rises and not table["amplitude"].any()
        G = shear_modulus(table["frequency"], table["temperature"])
        assert_parts_close(table["G12_storage"] + 1j * table["G12_loss"], G, 1e-6)
        assert_allclose(table["G12_tan_delta"], G.imag / G.real, rtol=1e-6)


def test_a_table_over_temperature_changes_an_elastic_phase_too():
    filler = dmn.NeoHooke(E={"temperature": [0, 100], "values": [300, 100]}, nu=0.3)
    rubber = dmn.Yeoh(C10=5, nu=0.49, prony=SERIES)
    found = dmn.dynamic_moduli(
        "inclusions", dmn.Case({"1": filler, "2": rubber}), 1, temperatures=50
    )
    expected = dmn.dynamic_moduli(
        "inclusions", dmn.Case({"1": dmn.NeoHooke(E=200, nu=0.3), "2": rubber}), 1
    )
    assert_allclose(found.stiffness, expected.stiffness)


@pytest.mark.parametrize("finite", [False, True])
def test_small_sines_give_the_linear_moduli(finite):
    matrix = RUBBER if finite else dmn.Maxwell(E=30, nu=0.4, prony=SERIES)
    case = dmn.Case({"1": dmn.Elastic(E=300, nu=0.3), "2": matrix})
    sweep = {"frequencies": [0.1, 100], "temperatures": -15, "moduli": ["E2", "G12"]}
    linear = dmn.dynamic_moduli("inclusions", case, **sweep)
    cycled = dmn.dynamic_moduli("inclusions", case, amplitudes=1e-3, **sweep)
    for name, modulus in linear.moduli.items():
        assert_parts_close(cycled.moduli[name], modulus, 0.01)


def test_linear_creep_has_the_moduli_of_a_maxwell_fluid():
    case = dmn.Case({"1": dmn.Creep(E=2.6, nu=0.3, coefficient=1 / 3, exponent=1)})
    found = dmn.dynamic_moduli(single_leaf(3), case, 0.5, amplitudes=0.01, moduli=["G12"])
    assert_parts_close(found.moduli["G12"][0], 1 / (1 + 1 / (1j * np.pi)), 0.01)


def test_a_prestrain_gives_the_incremental_moduli(tmp_path):
    """In Simo's model of a neo-Hooke rubber, the branches add to the tangent of the relaxed one."""
    rubber, stretch = dmn.Yeoh(C10=0.5, nu=0.49999, prony=[[0.4, 0, 1]]), 1.5
    dmn.Case({"1": rubber}, [{"steps": 4, "F11": stretch}]).save(tmp_path / "a.toml")
    single_leaf(3).save(tmp_path / "a.json")
    given = "dmn", "dynamic", "a.json", "a.toml", "-o", "a.csv", "--modulus=E1", "--frequency=0.2"
    assert "--prestrain" in run(*given, cwd=tmp_path).stderr
    run(*given, "--prestrain", "--plot", "a.png", cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    branch = (stretch**2 + 2 / stretch) / 3 * 3 / stretch**2
    expected = 0.6 * (1 + 2 / stretch**3) + 0.4 * branch / (1 + 1 / (0.4j * np.pi))
    assert_parts_close(table["E1_storage"] + 1j * table["E1_loss"], expected, 0.01)
    assert table["E1_loss_per_cycle"] == pytest.approx(np.pi * 1e-6 * table["E1_loss"])


@pytest.mark.parametrize("frequencies", [[30.0], np.logspace(-3, 6, 10)])
def test_a_cell_of_flat_layers_has_the_laminates_moduli(frequencies):
    image = np.tile([[1], [2], [2], [2]], (1, 4))
    laminate = dmn.Network(2, ("1", "2"), [0, 1], [1, 3], [[0, 1]], [[0, 1]])
    sweep = {"frequencies": frequencies, "temperatures": [0, 20]}
    found = rve.dynamic_moduli(rve.cell_from_array(image), dmn.Case(FILLED), **sweep)
    for name, modulus in dmn.dynamic_moduli(laminate, dmn.Case(FILLED), **sweep).moduli.items():
        assert_parts_close(found.moduli[name], modulus, 1e-4)


def test_a_cells_complex_moduli_are_those_of_its_simulated_sines():
    cell = rve.generate("inclusions", count=1, size=0.25)
    case = dmn.Case(
        {"1": dmn.Elastic(E=3000, nu=0.3), "2": dmn.Maxwell(E=30, nu=0.3, prony=[[0.99, 0, 1]])}
    )
    linear = rve.dynamic_moduli(cell, case, 0.03).moduli["E1"]
    cycled = rve.dynamic_moduli(cell, case, 0.03, amplitudes=0.01, moduli=["E1"]).moduli["E1"]
    assert linear.imag > 2 * linear.real
    assert_parts_close(cycled, linear, 0.015)


def test_a_relaxed_tread_does_not_lock(tmp_path):
    """Rigid spheres in an incompressible matrix lie just above Hashin and Shtrikman's bound."""
    given = "rve", "dynamic", "cell.msh", FAULTS / "tread.toml", "-o", "a.csv"
    rve.generate("spheres", count=1, size=0.25).save(tmp_path / "cell.msh")
    run(*given, "--frequency=1e-4", cwd=tmp_path)
    table = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    mean = (3 * table["G12_storage"] + 2 * table["E1_storage"] / 3) / 5
    assert 1 < mean / (0.6 * (1 + 1.5 * 0.2) / (1 - 0.2)) < 1.15


def test_a_sine_is_a_load(tmp_path):
    (tmp_path / "a.toml").write_text(
        '[phases.1]\nlaw = "elastic"\nE = 2.0\nnu = 0.0\n[[load]]\ns11 = 0.01\n'
        "[[load]]\nsine = { s11 = 0.004, e12 = -0.001 }\nfrequency = 5\ncycles = 1.5\nsteps = 8\n"
    )
    curve = dmn.predict(single_leaf(), tmp_path / "a.toml")
    wave = np.sin(2 * np.pi * 5 * (curve["time"][1:] - 1))
    assert len(wave) == 13
    assert_allclose(
        [curve["s11"][1:], curve["e12"][1:]], [0.01 + 0.004 * wave, -0.001 * wave], atol=1e-12
    )


@pytest.mark.parametrize(
    ("sine", "cause"),
    [
        ({"sine": {"e11": 0.01}, "steps": 10}, "multiple of 4"),
        ({"sine": {"e11": 0.01}, "cycles": 1.01}, "end at a step"),
        ({"sine": {"e11": 0.01}, "cycles": 1e30}, "the limit"),
        ({"sine": {"x11": 0.01}}, "x11"),
        ({"sine": 0.01}, "sine"),
    ],
)
def test_a_bad_sine_is_refused(sine, cause):
    with pytest.raises(dmn.InputError, match=cause):
        dmn.Case({"1": RUBBER}, [sine])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--amplitude=5"], "1 % is 0.01"),
        (["--amplitude=0"], "each positive"),
        (["--temperature=nan"], "each finite"),
        (["--temperature=400"], "cover only"),
        (["--modulus=E4"], "E4"),
        (["--prestrain"], "the case's load"),
    ],
)
def test_a_bad_sweep_is_refused(options, cause, tmp_path):
    dmn.Case(FILLED).save(case := tmp_path / "a.toml")
    assert cause in refusal("dmn", "dynamic", "spheres", case, "-o", tmp_path / "a.csv", *options)
