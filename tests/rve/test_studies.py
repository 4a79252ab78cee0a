import json
import runpy
import shutil
from dataclasses import replace

import numpy as np
import pytest
from cells import grid_cell
from networks import PLASTIC
from support import ROOT, run

import dmn
import rve
from dmn.plotting.curves import worst_column
from dmn.validation.paths import measure
from rve.study import runner


@pytest.mark.slow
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
    assert report.count('src="data:image/png') == report.count("src=") >= 10
    order = (
        "use the network <b>coupled</b>",
        "Materials",
        "Engineering constants",
        "error of coupled is largest",
        "worst random path",
        "Error on random paths",
    )
    places = list(map(report.index, order))
    assert places == sorted(places) and "inclusions/coupled.checked.json" in report
    worst = max(
        check["max_error"] for check in cell["networks"]["coupled"]["checks"] if check["random"]
    )
    assert f"random paths is {100 * worst:.3g}\xa0%" in report[: places[1]]
    assert "<script>" not in report
    assert "calibration paths that were held out" in report
    assert "Error on random paths" in report and "8 modes" in report
    assert errors["coupled"]["error"] < 0.03
    assert dmn.load_network(output / "inclusions" / "coupled.checked.json").finite.modes == 8
    checked = dmn.Network.load(output / "inclusions" / "grown.checked.json").provenance.checks
    assert [(len(check.paths), check.random, check.held_out) for check in checked] == [
        (2, True, True)
    ] * 2

    names = "training.npz", "grown.json", "rubber-tension/dns.csv", "plastic-tension/dns.csv"
    before = [(output / "inclusions" / name).stat().st_mtime_ns for name in names]
    case = tmp_path / "examples/cases/plastic.toml"
    case.write_text(case.read_text().replace("E = 500.0", "E = 400.0"))
    rve.run_study(study, output, quick=True)
    after = [(output / "inclusions" / name).stat().st_mtime_ns for name in names]
    assert [a == b for a, b in zip(before, after, strict=True)] == [True, True, True, False]


@pytest.mark.docs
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
        ('[cells.a]\nfile = "uniform"\n[networks.b]\nrounds = 3', "add calibrate = true"),
        ("version = 2", "newer"),
    ],
)
def test_a_bad_study_is_refused_before_any_work(tmp_path, text, cause):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(dmn.InputError, match=cause):
        rve.run_study(tmp_path / "study.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def small_study(folder, law, load):
    """One leaf of `law` stands for a square of it in an elastic frame: a poor network."""
    grid_cell(np.pad(np.zeros((5, 5), int), (0, 1), constant_values=1)).save(folder / "cell.msh")
    dmn.Case({"1": law, "2": dmn.Elastic(E=100, nu=0.3)}, [load]).save(folder / "case.toml")
    (folder / "study.toml").write_text(
        'cells.a.file = "cell.msh"\ncases.b.file = "case.toml"\nnetworks.c.leaves = 1\n'
        "samples = { training = 8, validation = 4 }"
    )
    return folder / "study.toml", folder / "out"


@pytest.mark.filterwarnings("ignore:the fit is poor")
def test_a_tree_is_calibrated_on_the_coupled_networks_walks(tmp_path):
    law = dmn.J2(E=30, nu=0.3, hardening=[[0, 0.1], [1, 5]])
    study, output = small_study(tmp_path, law, {"steps": 5, "e11": 0.01})
    text = study.read_text().replace(
        "c.leaves = 1", "c = { leaves = 4, calibrate = true, rounds = 1 }"
    )
    study.write_text(
        f"{text}\nrandom_paths = 2\ncoupled = {{ paths = 4, modes = 4, target = 0.5 }}"
    )
    rve.run_study(study, output)
    assert not list(output.glob("a/b/paths-*"))
    walks = dmn.read_examples(*output.glob("a/reduction-*/*-fields"))
    before, after = (
        sum(measure(dmn.load_network(output / "a" / name), walk).comparison.error for walk in walks)
        for name in ("c.json", "c-calibrated.json")
    )
    assert len(walks) == 4 and after < 0.7 * before
    assert dmn.load_network(output / "a" / "c-calibrated.json").provenance.calibration.rounds == 1


@pytest.mark.filterwarnings("ignore:the fit is poor")
@pytest.mark.parametrize("hardening", [[[0, 0.1], [1, 20]], [[0, 0.1]]])
def test_under_stress_control_the_strain_counts_and_so_does_a_failure(tmp_path, hardening):
    matrix = dmn.J2(E=100, nu=0.3, hardening=hardening)
    results = rve.run_study(*small_study(tmp_path, matrix, {"steps": 6, "s11": 0.18}))
    figures = results["cells"]["a"]["cases"]["b"]["networks"]["c"]
    dns, predicted = (dmn.Curve.load(tmp_path / f"out/a/b/{name}.csv") for name in ("dns", "c"))
    if len(hardening) == 1:
        assert len(predicted) < len(dns) and figures["error"] == 1
    else:
        expected = np.abs(predicted.strain - dns.strain).max() / np.abs(dns.strain).max()
        assert figures["error"] == pytest.approx(expected) and expected > 0.1


@pytest.mark.filterwarnings("ignore:the fit is poor")
def test_other_code_fits_the_networks_again_and_only_another_revision_the_dns(
    tmp_path, monkeypatch
):
    study, output = small_study(tmp_path, dmn.Elastic(E=1, nu=0.3), {"e11": 0.01})

    def stamps():
        rve.run_study(study, output)
        names = "training.npz", "b/dns.csv", "c.json"
        return np.array([(output / "a" / name).stat().st_mtime_ns for name in names])

    first = stamps()
    assert (stamps() == first).all()
    monkeypatch.setattr(runner, "source_digest", lambda files: "edited")
    assert (stamps() == first).tolist() == [True, True, False]
    monkeypatch.setattr(rve.dns, "REVISION", rve.dns.REVISION + 1)
    assert (stamps() != first).all()


def test_the_column_that_is_plotted_has_the_largest_error():
    case = dmn.Case(PLASTIC, [{"steps": 3, "e11": 0.01}])
    curve = dmn.predict(dmn.load_network("inclusions-calibrated"), case)
    for column, strain, stress in (("s12", 1e-5, 0.01), ("e22", 1e-3, 0.01)):
        changed = {
            "strain": curve.strain + np.array([0, strain, 0]),
            "stress": curve.stress + np.array([0, 0, stress]),
        }
        assert worst_column(curve, replace(curve, **changed)) == column
