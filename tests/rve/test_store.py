"""Runs that are concurrent, interrupted or moved give the results of one undisturbed run."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
from contextlib import suppress

import filelock
import numpy as np
import pytest
from networks import PLASTIC
from support import FIRST_RELEASE, ROOT, quietly, refusal

import dmn
import rve
from dmn.base.disk import locks
from rve.campaigns import sampling
from rve.campaigns.store import Store

CELL = rve.load_cell(FIRST_RELEASE / "cell.msh")
CASE = dmn.Case(PLASTIC, [{"steps": 3, "e11": 0.005}])
STUDY = (FIRST_RELEASE / "study.toml").read_text()
pytestmark = pytest.mark.filterwarnings(
    "ignore:the fit is poor", "ignore:no curve is held out", "ignore:the target", "ignore:the mesh"
)


def samples(folder, **options):
    return rve.sample(CELL, 8, output=folder / "a.npz", **options).homogenized


def paths(folder, case=CASE, **options):
    return np.vstack(
        [path.curve.stress for path in rve.run_paths(CELL, case, folder, 3, **options)]
    )


def reduction(folder, **options):
    return rve.reduce(CELL, CASE, keep=folder, paths=2, tests=0, modes=2, **options).gradients


def study(folder, text=STUDY):
    folder.mkdir(exist_ok=True)
    for name in ("cell.msh", "case.toml"):
        shutil.copy(FIRST_RELEASE / name, folder)
    (folder / "study.toml").write_text(text)
    rve.run_study(folder / "study.toml", folder)
    return dmn.load_network(folder / "square" / "grown-calibrated.json").weights


def sweep(folder):
    from rve.campaigns.sweep import Counts, Sweep, run_sweep

    generator = {"morphology": "inclusions", "count": 1, "voxels": 8}
    plan = Sweep(generator, dmn.Ranges(numbers={"fraction": (0.2, 0.3)}), 0, None, "auto")
    counts = Counts(2, {"paper": 2}, 2), Counts(1, {"paper": 2}, 0)
    fitted, _ = run_sweep(plan, [CASE], counts, folder, lambda *_: None)
    return np.vstack(
        [[*member.data.homogenized[0], member.examples[0].curve.stress[-1]] for member in fitted]
    )


def stop_after(count):
    def progress(done, total):
        if done >= count:
            raise KeyboardInterrupt

    return progress


def stamps(folder, pattern="*.csv"):
    return {file.relative_to(folder): file.stat().st_mtime_ns for file in folder.rglob(pattern)}


@pytest.mark.parametrize("work", [samples, paths, reduction, study, sweep])
def test_any_order_of_stops_and_damage_gives_the_uninterrupted_result(tmp_path, monkeypatch, work):
    wanted, rng, finish = work(tmp_path / "alone"), np.random.default_rng(0), Store.finish

    def finish_or_stop(*given, **facts):
        # Interrupt either between writing a result and writing its record, or after both.
        if (chance := rng.random()) > 0.15:
            finish(*given, **facts)
        if chance < 0.3:
            raise KeyboardInterrupt

    folder, stops = tmp_path / "stopped", 0
    with monkeypatch.context() as patch:
        patch.setattr(Store, "finish", finish_or_stop)
        for _ in range(4):
            with suppress(KeyboardInterrupt):
                work(folder)
                continue
            stops += 1
            records = sorted(folder.rglob(".stages/**/*.*.json"))
            if records:
                # Half of a file, as an interrupted copy of the folder leaves it.
                name = str(records[rng.integers(len(records))]).replace("/.stages", "")[:-5]
                os.truncate(name, os.stat(name).st_size // 2)  # noqa: PTH116
    assert stops and np.array_equal(work(folder), wanted)


def test_a_curve_that_lost_its_last_rows_is_simulated_again_and_no_other(tmp_path):
    wanted, file = paths(tmp_path), tmp_path / "path-002.csv"
    file.write_text("".join(file.read_text().splitlines(True)[:-2]))
    before = stamps(tmp_path)
    assert np.array_equal(paths(tmp_path), wanted)
    assert [path.name for path, time in stamps(tmp_path).items() if time != before[path]] == [
        file.name
    ]


def test_results_with_no_record_are_kept_if_they_can_be_read(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        samples(tmp_path, progress=stop_after(4))
    shutil.rmtree(tmp_path / "a.npz.parts" / ".stages")
    (tmp_path / "a.npz.parts" / "1.npy").write_bytes(b"")
    reports = []
    found = samples(tmp_path, progress=lambda done, _: reports.append(done))
    assert reports[0] == 3 and np.array_equal(found, samples(tmp_path / "alone"))


def test_samples_of_another_design_are_not_built_on(tmp_path, monkeypatch):
    with pytest.raises(KeyboardInterrupt):
        samples(tmp_path, progress=stop_after(4))
    design = sampling.design
    monkeypatch.setattr(sampling, "design", lambda *given: design(*given)[::-1])
    assert np.array_equal(samples(tmp_path), samples(tmp_path / "alone"))


def test_paths_that_were_solved_loosely_do_not_pass_for_exact_ones(tmp_path):
    paths(tmp_path, slack=1e6)
    before = stamps(tmp_path)
    paths(tmp_path)
    assert not before.items() & stamps(tmp_path).items()


@pytest.mark.parametrize("work", [samples, paths, reduction])
def test_a_second_run_on_one_output_is_refused(tmp_path, work):
    refusals = []

    def second_run(done, total):
        with pytest.raises(dmn.InputError, match="another run is at work") as caught:
            work(tmp_path, seed=1)
        refusals.append(caught)

    found = work(tmp_path, progress=second_run)
    assert refusals and np.array_equal(found, work(tmp_path / "alone"))
    assert not any(tmp_path.rglob(".l*"))


def test_a_run_is_refused_until_the_other_process_is_killed(tmp_path):
    script = (
        "import dmn.base.disk.locks as l, pathlib\nwith l.only_run_in(pathlib.Path()): input('in')"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tmp_path}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as other:
        other.stdout.read(2)
        given = FIRST_RELEASE / "study.toml", "-o", tmp_path
        assert "another run is at work" in refusal("rve", "run", *given)
        other.kill()
    assert (tmp_path / locks.LEASE).exists() and len(study(tmp_path))


@pytest.mark.parametrize("alive", [True, False])
def test_on_a_file_system_without_locks_the_lease_decides(tmp_path, monkeypatch, alive):
    def unsupported(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock, "lock_descriptor", unsupported)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)
    lease, stop = tmp_path / locks.LEASE, threading.Event()
    with locks.only_run_in(tmp_path):
        text = lease.read_text()
    lease.write_text(text.replace(os.uname().nodename, "another-node"))

    def renew():
        while alive and not stop.wait(0.02):
            os.utime(lease)

    (thread := threading.Thread(target=renew)).start()
    try:
        if alive:
            with pytest.raises(dmn.InputError, match="another run is at work"):
                paths(tmp_path)
        else:
            assert len(paths(tmp_path))
    finally:
        stop.set()
        thread.join()


def test_a_run_that_lost_its_lock_does_not_end_well(tmp_path):
    with pytest.raises(dmn.InputError, match="lost its lock"):
        paths(tmp_path, progress=lambda *_: (tmp_path / locks.LEASE).unlink(missing_ok=True))


def test_a_study_that_is_edited_after_a_stop_in_its_samples_goes_on(tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(dmn.Dataset, "save", stop)
        study(tmp_path)
    edited = "seed = 1\n" + STUDY
    assert np.array_equal(study(tmp_path, edited), study(tmp_path / "alone", edited))


@pytest.fixture
def project(tmp_path):
    (folder := tmp_path / "project").mkdir()
    for name in ("own_law.py", "own_law.toml"):
        shutil.copy(ROOT / "examples" / "cases" / name, folder)
    paths(folder / "paths", dmn.Case.load(folder / "own_law.toml"))
    return folder


def test_a_project_with_its_own_law_is_moved_and_goes_on(project):
    moved = project.rename(project.with_name("moved"))
    before = stamps(moved)
    assert quietly(dmn.read_examples, moved / "paths")[0].case.law_files() == [moved / "own_law.py"]
    paths(moved / "paths", dmn.Case.load(moved / "own_law.toml"))
    assert stamps(moved) == before
    alone = (moved / "paths").rename(moved.with_name("alone"))
    assert dmn.read_examples(alone)[0].case.law_files() == [alone / "own_law.py"]


def test_an_earlier_release_s_paths_with_an_own_law_go_on(project):
    case, record = dmn.Case.load(project / "own_law.toml"), project / "paths" / "paths.json"
    earlier = case.fingerprint(with_folders=True)
    assert earlier != case.fingerprint()
    record.write_text(json.dumps(json.loads(record.read_text()) | {"case": earlier}))
    before = stamps(project)
    paths(project / "paths", case)
    assert stamps(project) == before


def test_paths_of_a_law_that_was_edited_since_are_known(project):
    with (project / "own_law.py").open("a") as file:
        file.write("Saturating.name = 'other'\n")
    with pytest.warns(UserWarning, match="has changed since the paths"):
        dmn.read_examples(project / "paths")
    with pytest.raises(dmn.InputError, match="another case"):
        paths(project / "paths", dmn.Case.load(project / "own_law.toml"))


def test_a_law_from_a_notebook_is_refused_before_any_dns_and_known_by_its_code(tmp_path):
    source, cases = (ROOT / "examples" / "cases" / "own_law.py").read_text(), []
    for text in (source, source.replace("/ 3", "/ 3.1")):
        exec(compile(text, "<ipython-input-1>", "exec"), cell := {"__name__": "notebook"})
        cases.append(
            dmn.Case(PLASTIC | {"1": cell["Saturating"](K=8, G=4, limit=1)}, CASE.segments)
        )
    assert cases[0].fingerprint() != cases[1].fingerprint()
    for save in (cases[0].save, lambda path: paths(path, cases[0])):
        with pytest.raises(dmn.InputError, match="defined in a notebook"):
            save(tmp_path / "a.toml")
    assert not any(tmp_path.iterdir())


def test_a_series_of_fields_is_replaced_whole_or_not_at_all(tmp_path):
    def files():
        return {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}

    rve.simulate(CELL, CASE, fields=tmp_path / "s.pvd")
    before, other = files(), CASE.with_load([{"steps": 2, "e22": 0.001}])
    with pytest.raises(KeyboardInterrupt):
        rve.simulate(CELL, other, fields=tmp_path / "s.pvd", progress=stop_after(1))
    assert files() == before
    rve.simulate(CELL, other, fields=tmp_path / "s.pvd")
    kept = files().items() & before.items()
    assert len(files()) == 4 and [file.name for file, _ in kept] == ["0000.vtu"]
    assert sorted(file.name for file in tmp_path.iterdir()) == ["s-steps", "s.pvd"]


@pytest.mark.parametrize("design", ["calibration", "random"])
def test_a_case_s_tolerance_holds_on_its_paths(tmp_path, design):
    laws = PLASTIC | {"2": dmn.Maxwell(E=30, nu=0.35, prony=[[0.4, 0.1, 0.3]])}
    case = dmn.Case(laws, [{"steps": 2, "e11": 0.01, "tolerance": 0.05}])
    (path,) = rve.run_paths(CELL, case, tmp_path, 1, design=design)
    assert set(path.case.loading(2).ramps.tolerance) == {0.05}
