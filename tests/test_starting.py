"""A newcomer's first commands."""

import re

import pytest
from networks import PLASTIC, random_network
from support import refusal, run

import dmn
import rve
from dmn.base.disk.starters import CASE_FILES, STUDY_FILES, examples_in
from dmn.models.files import shipped_networks
from rve.study.family_plan import read_any_plan


@pytest.mark.parametrize("name", examples_in(CASE_FILES))
def test_each_new_case_is_commented_and_loads(tmp_path, name):
    case, *_ = dmn.new_case(name, tmp_path / "mine" / "case.toml")
    assert case.read_text().startswith("# ")
    assert dmn.Case.load(case).segments


@pytest.mark.parametrize("name", examples_in(STUDY_FILES))
def test_each_new_study_comes_with_its_cases(tmp_path, name):
    study, *_ = rve.new_study(name, tmp_path / "study.toml")
    assert study.read_text().startswith("# ")
    assert all(case.build(tmp_path, name).segments for case in read_any_plan(study).cases.values())


def test_no_file_of_the_user_s_is_replaced(tmp_path):
    run("rve", "new", "demo", "-o", tmp_path / "a.toml")
    run("rve", "new", "spheres", "-o", tmp_path / "b.toml")
    (tmp_path / "cases" / "plastic.toml").write_text("mine")
    assert "plastic.toml: is there already" in refusal(
        "rve", "new", "demo", "-o", tmp_path / "c.toml"
    )
    assert (tmp_path / "cases" / "plastic.toml").read_text() == "mine"
    assert not (tmp_path / "c.toml").exists()
    with pytest.raises(dmn.InputError, match="needs another file of that name"):
        rve.new_study("tutorial", tmp_path / "alumina.toml")


def test_a_wrong_name_lists_the_right_ones(tmp_path):
    assert "did you mean 'plastic'" in refusal("dmn", "new", "plastik", "-o", tmp_path / "a.toml")
    assert "carbon-epoxy" in refusal("rve", "new", "x", "-o", tmp_path / "a.toml")
    assert "spheres-coupled" in refusal("dmn", "info", "sphere")
    assert "spinodal" in refusal("dmn", "evaluate", "spheres", "sphere")


@pytest.mark.parametrize("name", shipped_networks())
def test_each_shipped_tree_comes_with_the_data_that_it_was_fitted_to(name):
    network, data = dmn.load_network(name), dmn.Dataset.load(name.partition("-")[0])
    assert data.fingerprint() == network.provenance.source.fingerprint
    recorded = network.provenance.elastic["training"].mean_error
    assert dmn.evaluate(network, data).summary()["mean_error"] == pytest.approx(recorded, rel=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_a_shipped_tree_is_calibrated_without_naming_its_data():
    network, case = dmn.load_network("layered"), dmn.Case(PLASTIC, [{"steps": 4, "e22": 0.005}])
    examples = [dmn.Example("test", case, dmn.predict(dmn.load_network("layered-coupled"), case))]
    after = dmn.calibrate(network, examples, rounds=0)
    errors = (
        dmn.compare(examples[0].curve, dmn.predict(tree, case)).error for tree in (after, network)
    )
    assert next(errors) < next(errors)
    with pytest.raises(dmn.InputError, match="give --data"):
        dmn.calibrate(random_network(0), examples)


@pytest.mark.parametrize("program", ["dmn", "rve"])
def test_no_summary_in_the_help_is_cut_off(program):
    commands = run(program, "--help").stdout.partition("Commands:")[2]
    assert "new" in commands and not re.search(r"(?m)\.\.\.$", commands)


def test_a_cell_is_described_in_words():
    printed = run("rve", "info", "fibres").stdout
    assert re.search(r"Fraction of phase 1 +0\.4", printed) and "Fibre direction" in printed
    assert "{" not in printed and "None" not in printed


@pytest.mark.parametrize(("version", "advised"), [((3, 11), False), ((3, 13), True)])
def test_the_wheels_are_advised_only_where_they_exist(monkeypatch, version, advised):
    from dmn import cli

    monkeypatch.setattr(cli.platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(cli.sys, "version_info", version)
    assert (".[dns]" in cli._dns_advice()) == advised
