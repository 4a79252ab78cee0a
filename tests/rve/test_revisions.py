"""No folder builds on the results of another DNS."""

import json
import shutil

import numpy as np
import pytest
from networks import PLASTIC
from support import FIRST_RELEASE, quietly

import dmn
import rve
import rve.dns

CELL = rve.load_cell(FIRST_RELEASE / "cell.msh")
CASE = dmn.Case(PLASTIC, [{"steps": 3, "e11": 0.005}])


def stop_soon(done, total):
    if done:
        raise KeyboardInterrupt


def samples(folder, **options):
    with pytest.raises(KeyboardInterrupt):
        rve.sample(CELL, 6, output=folder / "a.npz", progress=stop_soon, **options)


def paths(folder, **options):
    rve.run_paths(CELL, CASE, folder, 1, **options)


def reduction(folder, **options):
    rve.reduce(CELL, CASE, keep=folder, paths=1, tests=0, modes=2, **options)


@pytest.mark.parametrize("work", [samples, paths, reduction])
def test_another_dilatation_or_revision_is_refused(tmp_path, monkeypatch, work):
    work(tmp_path)
    with pytest.raises(dmn.InputError, match=r"another dilatation \(auto, not full\)"):
        work(tmp_path, dilatation="full")
    monkeypatch.setattr(rve.dns, "REVISION", rve.dns.REVISION + 1)
    with pytest.raises(dmn.InputError, match=r"another (revision|release of the DNS)"):
        work(tmp_path)


def test_a_reduction_of_an_earlier_release_goes_on_with_its_element(tmp_path):
    reduction(tmp_path, dilatation="full")
    with pytest.raises(dmn.InputError, match="another dilatation"):
        reduction(tmp_path)
    record = json.loads((tmp_path / "reduction.json").read_text())
    assert record.pop("dilatation") == "full" and record["release of the DNS"][0] == 1
    (tmp_path / "reduction.json").write_text(json.dumps(record))
    before = {file: file.stat().st_mtime_ns for file in tmp_path.glob("*-fields/*")}
    with pytest.warns(UserWarning, match="goes on with --dilatation full"):
        reduction(tmp_path)
    assert before == {file: file.stat().st_mtime_ns for file in tmp_path.glob("*-fields/*")}


@pytest.mark.filterwarnings("ignore:the fit is poor", "ignore:no curve is held out")
def test_an_earlier_study_that_is_given_another_element_runs_all_its_dns_again(tmp_path):
    files = shutil.copytree(FIRST_RELEASE, tmp_path / "released")
    study, folder = files / "study.toml", files / "study"
    old = dmn.Curve.load(folder / "square/tension/dns.csv")
    study.write_text('dilatation = "mean"\n' + study.read_text())
    rve.run_study(study, folder)
    assert dmn.compare(old, dmn.Curve.load(folder / "square/tension/dns.csv")).error > 0.1
    first, second = map(dmn.read_examples, folder.glob("square/tension/paths-*"))
    assert np.abs(first[0].curve.stress - second[0].curve.stress).max() > 1e-3
    assert dmn.Dataset.load(folder / "square/training.npz").meta["dilatation"] == "mean"


def test_a_study_with_the_full_dilatation_makes_the_earlier_meshes(tmp_path):
    from rve.study.plan import CellPlan

    plan = CellPlan(morphology="inclusions", count=1, size=0.3)
    kinds = [
        quietly(plan.build, tmp_path, dilatation).element_type for dilatation in ("full", "auto")
    ]
    assert kinds == ["triangle", "triangle6"]
