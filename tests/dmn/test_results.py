"""Results in an engineer's terms: constants, Voigt notation, summaries and pictures."""

import numpy as np
import pytest
from networks import single_leaf
from numpy.testing import assert_allclose
from support import ROOT, run, run_json

import dmn
from dmn.data.samples.engineering import young_modulus
from dmn.plotting.curves import response_figure
from dmn.plotting.moduli import modulus_figure

PLY = {"E1": 140, "E2": 10, "E3": 8, "nu12": 0.3, "nu13": 0.25, "nu23": 0.45}
PLY |= {"G12": 5, "G13": 4, "G23": 3}
CASE = ROOT / "examples" / "cases" / "plastic.toml"


def alone(law, dim, plane_stress=None):
    return dmn.homogenize(single_leaf(dim), dmn.Case({"1": law}, [], plane_stress))


def test_one_phase_has_its_own_constants():
    assert alone(dmn.Elastic(**PLY), 3).engineering == pytest.approx(PLY)
    sheet = alone(dmn.Elastic(**PLY), 2, True)
    assert sheet.plane == "stress"
    assert sheet.engineering == pytest.approx({"E1": 140, "E2": 10, "nu12": 0.3, "G12": 5})


def test_plane_strain_is_stiffer():
    held, E = alone(dmn.Elastic(E=91, nu=0.3), 2), 100
    assert held.plane == "strain"
    assert held.engineering == pytest.approx({"E1": E, "E2": E, "nu12": 0.3 / 0.7, "G12": 35})


def test_voigt_notation_takes_engineering_shear():
    assert_allclose(alone(dmn.Elastic(**PLY), 3).voigt_stiffness.diagonal()[3:], [3, 4, 5])
    turned = dmn.Network(2, ("1",), [0], [1.0], [], [], [[[0.6, -0.8], [0.8, 0.6]]])
    case = dmn.Case({"1": dmn.Elastic(E=1, nu=0.3, alpha=(1e-5, 0, 0))}, [], True)
    assert_allclose(dmn.homogenize(turned, case).voigt_expansion, [0.36e-5, 0.64e-5, 0.96e-5])


def test_the_modulus_off_a_plys_axes():
    result = alone(dmn.Elastic(**PLY), 3)
    at_45 = 4 / (1 / 140 + 1 / 10 + 1 / 5 - 2 * 0.3 / 140)
    assert young_modulus(result.stiffness, np.sqrt([0.5, 0.5, 0])) == pytest.approx(at_45)
    drawn = [panel.lines[0].get_ydata() for panel in modulus_figure(result).axes]
    assert_allclose([moduli[[0, 180]] for moduli in drawn], [[140, 10], [140, 8], [10, 8]])


@pytest.mark.parametrize("program", ["dmn", "rve"])
def test_homogenize_prints_the_constants_first(program, tmp_path):
    subject, case, picture = tmp_path / "one.json", tmp_path / "a.toml", tmp_path / "E.png"
    single_leaf().save(subject)
    if program == "rve":
        np.save(subject := tmp_path / "one.npy", np.ones((4, 4), int))
    dmn.Case({"1": dmn.Elastic(E=91, nu=0.3)}, [], True).save(case)
    lines = run(program, "homogenize", subject, case, "--plot", picture).stdout.splitlines()
    assert lines[0].endswith("plane stress") and lines[1].split() == ["E1", "91"]
    assert picture.stat().st_size > 0
    found = run_json(program, "homogenize", subject, case, "--voigt")
    assert found["engineering"]["plane"] == "stress"
    assert_allclose([found[key][2][2] for key in ("stiffness", "voigt_stiffness")], [70, 35])


def test_predict_sums_up_and_draws(tmp_path):
    given = "dmn", "predict", "inclusions-calibrated", CASE, "-o", tmp_path / "a.csv", "--plot"
    assert "picture format" in run(*given, tmp_path / "a.gif", status=2).stderr
    assert not (tmp_path / "a.csv").exists()
    line = run(*given, tmp_path / "a.png").stdout
    peak = dmn.Curve.load(tmp_path / "a.csv")["s11"].max()
    assert line.startswith("25 steps") and f"s11 = {peak:.6g} at step 25" in line
    assert (tmp_path / "a.png").stat().st_size > 0


def test_a_piped_curve_stays_a_table():
    arguments = "predict", "inclusions-calibrated", CASE, "-o", "/dev/stdout"
    piped = run("dmn", *arguments, new_process=True)
    assert len(piped.stdout.splitlines()) == 27 and "25 steps" in piped.stderr


def test_a_failed_solve_is_drawn_as_far_as_it_went(tmp_path):
    laws = {"1": dmn.J2(E=100, nu=0.3, hardening=[[0, 0.1]])}
    dmn.Case(laws, [{"steps": 10, "s11": 0.3}]).save(tmp_path / "a.toml")
    single_leaf().save(tmp_path / "a.json")
    options = "-o", "a.csv", "--plot", "a.png"
    assert not run("dmn", "predict", "a.json", "a.toml", *options, status=1, cwd=tmp_path).stdout
    assert (tmp_path / "a.png").exists() and len(dmn.Curve.load(tmp_path / "a.csv")) == 4


@pytest.mark.parametrize(
    ("load", "panels"),
    [
        ([{"e11": 0.01}], [("e11", "s11")]),
        ([{"e11": 0.01}, {"time": 5}], [("e11", "s11"), ("time", "stress"), ("time", "strain")]),
        ([{"temperature": -100}], [("temperature", "strain")]),
    ],
)
def test_a_picture_shows_what_the_load_changes(load, panels):
    case = dmn.Case({"1": dmn.Elastic(E=1, nu=0.3, alpha=1e-5)}, load)
    figure = response_figure(dmn.predict(single_leaf(), case))
    assert [(panel.get_xlabel(), panel.get_ylabel()) for panel in figure.axes] == panels
