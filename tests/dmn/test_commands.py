import subprocess
import sys

import pytest
from networks import random_network, random_stiffness
from numpy.testing import assert_allclose
from support import ROOT, refusal, run, run_json

import dmn

CASE = ROOT / "examples/cases/plastic.toml"


def test_from_data_to_a_compared_curve(tmp_path):
    truth, C = random_network(4, 4), random_stiffness(0, 60, 2)
    data = dmn.Dataset(truth.phases, C, dmn.effective_stiffness(truth, C))
    data[:40].save(tmp_path / "data.npz")
    data[40:].save(tmp_path / "test.npz")
    net, curve, exact = (tmp_path / name for name in ("net.json", "curve.csv", "exact.csv"))
    run("dmn", "train", tmp_path / "data.npz", "-o", net, "--leaves", 8)
    assert run_json("dmn", "evaluate", net, tmp_path / "test.npz")["max_error"] < 1e-4
    assert "not held out" in run("dmn", "evaluate", net, tmp_path / "data.npz").stderr
    info = run_json("dmn", "info", net, "--plot", tmp_path / "map.png")
    assert info["fractions"] == pytest.approx(truth.fractions, abs=1e-4)
    expected = dmn.homogenize(truth, dmn.Case.load(CASE)).stiffness
    assert_allclose(run_json("dmn", "homogenize", net, CASE)["stiffness"], expected, atol=0.02)

    run("dmn", "predict", net, CASE, "-o", curve)
    assert curve.read_text().startswith("step,e11,e22,e12,s11,s22,s12\n0,0.0,")
    predicted = dmn.Curve.load(curve)
    dmn.Curve(predicted.notation, predicted.strain, 1.25 * predicted.stress).save(exact)
    result = run_json("dmn", "compare", exact, curve, "--plot", tmp_path / "curves.png")
    assert (result["max_error"], result["rows"]) == (pytest.approx(0.2), 26)
    assert all((tmp_path / name).read_bytes()[1:4] == b"PNG" for name in ("map.png", "curves.png"))


def test_bad_input_overwrites_nothing_and_a_failed_solve_keeps_its_steps(tmp_path):
    net, case, curve = (tmp_path / name for name in ("net.json", "case.toml", "curve.csv"))
    random_network(0, phases=("2",)).save(net)
    curve.write_text("earlier")
    case.write_text(CASE.read_text().replace("nu = 0.3", "nu = 0.6"))
    assert "case.toml: phases.2: nu" in refusal("dmn", "predict", net, case, "-o", curve)
    assert "also an input" in refusal("dmn", "predict", net, CASE, "-o", net)
    assert "--outptu" in refusal("dmn", "predict", net, CASE, "--outptu", curve)
    assert curve.read_text() == "earlier"

    case.write_text(
        '[phases.2]\nlaw="j2"\nE=100\nnu=0.3\nhardening=[[0,0.1]]\n[[load]]\nsteps=10\ns12=0.1'
    )
    assert "limit load" in run("dmn", "predict", net, case, "-o", curve, status=1).stderr
    assert len(dmn.Curve.load(curve)) == 6


def test_dmn_needs_nothing_of_the_dns():
    script = (
        "import sys, dmn; [getattr(dmn, name) for name in dmn.__all__];"
        "assert not {'rve', 'dolfinx', 'gmsh', 'mpi4py', 'meshio'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
