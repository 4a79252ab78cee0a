import json
import runpy
import shutil

import numpy as np
import pytest
from support import ROOT, run

import dmn
import rve


def test_the_demo_runs_on_two_ranks_and_keeps_finished_stages(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    study, output = tmp_path / "examples/demo.toml", tmp_path / "out"
    study.write_text(study.read_text().replace("Ten discs", "<script>$x_$ discs"))
    assert "speed-up" in run("rve", "run", study, "-o", output, "--quick", "--jobs", 2).stdout
    cell = json.loads((output / "results.json").read_text())["cells"]["inclusions"]
    assert cell["networks"]["grown"]["errors"]["validation"]["mean_error"] < 0.01
    assert cell["cases"]["plastic-tension"]["networks"]["grown"]["error"] < 0.1
    errors = cell["cases"]["plastic-tension"]["networks"]
    assert errors["grown-calibrated"]["error"] < errors["grown"]["error"]
    report = (output / "report.html").read_text()
    assert report.count('src="data:image/png') == report.count("src=") == 5
    assert "<script>" not in report
    assert "calibration paths that were held out" in report

    names = "training.npz", "grown.json", "rubber-tension/dns.csv", "plastic-tension/dns.csv"
    before = [(output / "inclusions" / name).stat().st_mtime_ns for name in names]
    case = tmp_path / "examples/cases/plastic.toml"
    case.write_text(case.read_text().replace("E = 500.0", "E = 400.0"))
    rve.run_study(study, output, quick=True)
    after = [(output / "inclusions" / name).stat().st_mtime_ns for name in names]
    assert [a == b for a, b in zip(before, after, strict=True)] == [True, True, True, False]


@pytest.mark.filterwarnings("ignore:the fit is poor")
def test_the_paper_in_quick_mode(tmp_path):
    cells = rve.run_study(ROOT / "examples/paper.toml", tmp_path, quick=True)["cells"]
    assert list(cells) == ["uniform", "inclusions", "spinodal", "layered"]
    assert cells["uniform"]["networks"]["grown"]["errors"]["contrast"]["max_error"] < 1e-9
    assert cells["inclusions"]["cases"]["hard-unloading"]["networks"]["grown"]["error"] < 0.1
    assert "(paper: 7.86 %)" in (tmp_path / "report.html").read_text()


def test_the_identification_example_finds_the_modulus_that_the_dns_confirms():
    found = runpy.run_path(ROOT / "examples/identify_modulus.py")
    case = dmn.Case({"1": dmn.Elastic(E=found["modulus"], nu=0.19), "2": found["matrix"]})
    stiffness = rve.homogenize(rve.load_cell("inclusions"), case).stiffness
    assert 1 / np.linalg.inv(stiffness)[0, 0] == pytest.approx(found["measured"], rel=2e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[cells.a]\nmorphology = "uniform"\n[sample]', "did you mean 'samples'"),
        ('[cells."../a"]\nfile = "uniform"', "name a file"),
        ('[cells.a]\nfile = "uniform"\n[networks.b]\ndepth = 3', "setting of method sgd"),
        ('[cells.a]\nfile = "layered"\n[cases.b]\nphases.1 = {law = "void"}', "'2' is missing"),
        ("version = 2", "newer"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(tmp_path, text, cause):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(dmn.InputError, match=cause):
        rve.run_study(tmp_path / "study.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()
