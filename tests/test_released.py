"""What was written against an earlier release, or stored with it, must keep working."""

import importlib
import inspect
import json
import shutil
import subprocess
import sys
from collections import defaultdict
from functools import reduce

import numpy as np
import pytest
import typer
from numpy.testing import assert_allclose
from support import FIRST_RELEASE, SECOND_RELEASE, run

import dmn
import rve

RESUMED = "begun by an earlier release, and so goes on with --dilatation full"


def recorded(name):
    """(commit, key, value) for each entry of the JSON file `name`, in both releases."""
    return [
        (release.name, *entry)
        for release in (FIRST_RELEASE, SECOND_RELEASE)
        for entry in json.loads((release / name).read_text()).items()
    ]


SIGNATURES = defaultdict(dict)
for commit, place, signature in recorded("signatures.json"):
    SIGNATURES[commit, place.split(":")[0]][place.split(":")[1]] = signature


@pytest.fixture
def files(tmp_path):
    return shutil.copytree(FIRST_RELEASE, tmp_path / FIRST_RELEASE.name)


@pytest.fixture
def later_files(files):
    """The second release's study names the first one's case, so both folders are copied."""
    return shutil.copytree(SECOND_RELEASE, files.with_name(SECOND_RELEASE.name))


def contents(*paths):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


@pytest.mark.parametrize(("commit", "module"), SIGNATURES)
def test_every_name_is_where_it_was_and_takes_the_same_arguments(commit, module):
    for name, old in SIGNATURES[commit, module].items():
        found = reduce(getattr, name.split("."), importlib.import_module(module))
        if "." not in name and module not in ("rve.structure", "dmn.plotting.style"):
            assert found is getattr(sys.modules[module[:3]], name)
        if old is None:
            continue
        if hasattr(found, "model_rebuild"):
            found.model_rebuild()  # A record's signature lists its fields only once it is built.
        new = dict(inspect.signature(found).parameters)
        for place, (parameter, kind, *default) in enumerate(old):
            now = new[parameter]
            assert now.kind.name == kind, name
            assert kind in ("KEYWORD_ONLY", "VAR_KEYWORD") or list(new)[place] == parameter, name
            assert not default or now.default is not now.empty, name
            assert default in ([], ["..."], [repr(now.default)]), name
        added = set(new) - {parameter for parameter, *_ in old}
        assert all(new[parameter].default is not inspect.Parameter.empty for parameter in added)


@pytest.mark.parametrize(("commit", "command", "flags"), recorded("flags.json"))
def test_every_command_keeps_its_arguments(commit, command, flags):
    package, name = command.split()
    app = typer.Typer(add_completion=False)
    app.command()(importlib.import_module(f"{package}.commands.{name}").command)
    now = [parameter.opts for parameter in typer.main.get_command(app).params]
    assert all(old in now for old in flags)
    assert [new for new in now if new[0][0] != "-"] == [old for old in flags if old[0][0] != "-"]


def test_submodules_are_attributes_and_old_paths_share_their_classes():
    script = """
import rve, dmn
assert rve.structure.QuadratureMaterial and rve.mpi.MPI and dmn.errors.InputError is dmn.InputError
import rve.readers.tagged, rve.cells.readers.tagged
assert rve.readers.tagged.Block is rve.cells.readers.tagged.Block
assert not hasattr(rve, "nothing") and not hasattr(dmn, "__wrapped__")
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    for absent in ("dmn.nothing", "rve.readers.nothing", "dmn.case.nothing"):
        with pytest.raises(ModuleNotFoundError):
            importlib.import_module(absent)


@pytest.mark.filterwarnings("ignore:with such laws")
def test_a_network_and_a_case_give_the_stored_curve(files):
    network, case = dmn.load_network(files / "network.json"), dmn.Case.load(files / "case.toml")
    stored, curve = dmn.Curve.load(files / "curve.csv"), dmn.predict(network, case)
    assert_allclose([curve.strain, curve.stress], [stored.strain, stored.stress], atol=1e-10)
    assert network.meta == json.loads((files / "network.json").read_text())["meta"]
    assert "Error on 1 held-out paths" in run("dmn", "info", files / "network.json").stdout


def test_a_dataset_gives_the_error_that_the_network_recorded(files):
    network, data = dmn.Network.load(files / "network.json"), dmn.Dataset.load(files / "data.npz")
    recorded = network.meta["errors"]["training"]["mean_error"]
    assert dmn.evaluate(network, data).mean_error == pytest.approx(recorded, rel=1e-9)
    assert (data.fingerprint(), len(data.probes.strain)) == (network.meta["data"]["fingerprint"], 4)


def test_fitted_paths_stay_fitted_and_the_records_stay(files):
    network, paths = dmn.Network.load(files / "network.json"), dmn.read_examples(files / "paths")

    def roles(examples):
        checks = dmn.check(network, examples).meta["checks"]
        assert checks[:2] == network.meta["checks"]
        return {entry["held_out"]: len(entry["paths"]) for entry in checks[2:]}

    def changed(example, laws, steps):
        segments = [part.table() | {"steps": steps * part.steps} for part in example.case.segments]
        return example._replace(case=dmn.Case(dict(laws(example.case.laws.items())), segments))

    swapped = [
        changed(path, lambda laws: [*laws][::-1], 1)._replace(name="other") for path in paths
    ]
    finer = [changed(path, list, 2) for path in paths]
    assert roles(paths) == roles(swapped) == roles(finer) == {False: 3, True: 1}


def test_a_folder_of_paths_is_kept_and_extended(files):
    before = contents(*(files / "paths").glob("path-*"))
    cell, case = rve.load_cell(files / "cell.msh"), dmn.Case.load(files / "case.toml")
    with pytest.raises(dmn.InputError, match="another design"):
        rve.run_paths(cell, case, files / "paths", 5, design="random", dilatation="full")
    with pytest.raises(dmn.InputError, match=r"another dilatation \(full, not mean\)"):
        rve.run_paths(cell, case, files / "paths", 5, dilatation="mean")
    for count in (4, 5):
        with pytest.warns(UserWarning, match=RESUMED):
            examples = rve.run_paths(cell, case, files / "paths", count)
    assert contents(*before) == before
    for new, old in zip(examples, dmn.read_examples(files / "paths"), strict=True):
        assert new.case.table() == old.case.table()
    for example in (examples[0], examples[4]):
        assert (
            dmn.compare(example.curve, rve.simulate(cell, example.case, dilatation="full")).error
            < 1e-7
        )


def test_a_half_finished_campaign_goes_on(files):
    finished = [np.load(files / f"campaign.npz.parts/{index}.npy") for index in range(3)]
    cell, reports = rve.load_cell(files / "cell.msh"), []
    options = {"output": files / "campaign.npz", "progress": lambda done, _: reports.append(done)}
    with pytest.warns(UserWarning, match=RESUMED):
        data = rve.sample(cell, 6, seed=1, **options)
    assert reports[0] == 3
    assert np.array_equal(data.homogenized[:3], finished)
    assert_allclose(
        data.homogenized,
        rve.sample(cell, 6, seed=1, dilatation="full").homogenized,
        rtol=1e-8,
        atol=1e-12,
    )


@pytest.mark.filterwarnings("ignore:the fit is poor", "ignore:no curve is held out")
def test_a_study_keeps_its_dns_and_fits_its_networks_again(files):
    folder = files / "study" / "square"
    dns = contents(*folder.glob("*.npz"), folder / "tension/dns.csv", *folder.glob("*/*/path-*"))
    networks = contents(*folder.glob("*.json"))
    for _ in range(2):
        with pytest.warns(UserWarning, match=RESUMED):
            results = rve.run_study(files / "study.toml", files / "study")
    assert len(dns) == 7 and contents(*dns) == dns
    assert all(now != networks[path] for path, now in contents(*networks).items())

    def keys(table, prefix=()):
        inner = (
            keys(value, (*prefix, key)) for key, value in table.items() if isinstance(value, dict)
        )
        return {(*prefix, key) for key in table}.union(*inner)

    assert keys(results) >= keys(json.loads((FIRST_RELEASE / "study/results.json").read_text()))


def test_the_first_coupled_network_and_its_modes_still_open():
    stored, case = SECOND_RELEASE, dmn.Case.load(FIRST_RELEASE / "case.toml")
    network, curve = dmn.load_network(stored / "coupled.json"), dmn.Curve.load(stored / "curve.csv")
    assert dmn.compare(curve, dmn.predict(network, case)).error < 1e-6
    assert network.provenance.reduction.met and network.provenance.checks[0].signature
    cell = rve.load_cell(FIRST_RELEASE / "cell.msh")
    stress = rve.recover_fields(cell, stored / "modes.npz", case, step=4).stress
    exact = rve.simulate(cell, case, dilatation="full").stress[4]
    assert_allclose(cell.element_volumes @ stress, exact, atol=0.02 * exact.max())


def test_a_family_and_a_microstructure_table_open_whole():
    family = dmn.Family.load(SECOND_RELEASE / "sweep/family.json")
    recorded = json.loads((SECOND_RELEASE / "sweep/results.json").read_text())["errors"]
    errors = []
    for data in map(dmn.Dataset.load, SECOND_RELEASE.glob("sweep/cells-*/test-*/*.npz")):
        errors += [*dmn.evaluate(family.select(**data.meta["values"]), data).errors]
    assert np.mean(errors) == pytest.approx(recorded["validation"]["mean_error"], rel=1e-9)
    table = dmn.Microstructure.load(SECOND_RELEASE / "fibres.csv")
    assert table.elements.tolist() == [1, 2, 1004, 1010]
    assert_allclose(table.values["fraction"], [0.15, 0.18, 0.125, 0.2])
    assert_allclose(
        table.values["orientation"][0], [[0.8, 0.1, -0.02], [0.1, 0.15, 0.01], [-0.02, 0.01, 0.05]]
    )


def resume_without(lost, folder, resume):
    """Remove one curve: it must come back as it was, and the other DNS results must stay."""
    curve = dmn.Curve.load(lost)
    lost.unlink()
    others = (path for path in folder.glob("[!.]*/**/*.*") if path.with_suffix(".csv") != lost)
    kept = contents(*others)
    with pytest.warns(UserWarning, match=RESUMED):
        result = resume()
    assert len(kept) >= 10 and contents(*kept) == kept
    assert dmn.compare(curve, dmn.Curve.load(lost)).error < 1e-4
    return result


def test_a_reduction_goes_on_from_its_folder(files, later_files):
    cell, case = rve.load_cell(files / "cell.msh"), dmn.Case.load(files / "case.toml")
    folder = later_files / "reduction"
    settings = {"target": 0.5, "paths": 2, "modes": 3, "points": 9, "tests": 2, "keep": folder}
    lost = next(folder.glob("*-tests/path-002.csv"))
    network = resume_without(lost, folder, lambda: rve.reduce(cell, case, **settings))
    (now,) = network.provenance.checks
    (before,) = dmn.load_network(later_files / "reduced.json").provenance.checks
    assert now.paths == before.paths


@pytest.mark.filterwarnings("ignore:the fit is poor")
def test_a_sweep_goes_on_from_its_folder(later_files):
    study, folder = later_files / "sweep.toml", later_files / "sweep"
    before = json.loads((folder / "results.json").read_text())["errors"]["validation"]
    lost = next(folder.glob("cells-*/fit-001/*.csv"))
    results = resume_without(lost, folder, lambda: rve.run_study(study, folder))
    assert results["errors"]["validation"]["scatter"] == pytest.approx(before["scatter"])
