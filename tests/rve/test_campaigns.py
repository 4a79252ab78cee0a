import errno
import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from cells import grid_cell
from numpy.testing import assert_allclose
from support import run, under_mpi

import dmn
import rve
from rve.campaigns.design.designs import design

CELL = grid_cell(np.random.default_rng(0).integers(0, 2, (6, 6)))


def assert_latin(values, low, high):
    strata = np.floor((values - low) / (high - low) * len(values))
    assert sorted(strata) == list(range(len(values)))


def test_the_papers_training_design():
    D = np.linalg.inv(design("paper", ("1", "2"), 50, 0))
    E11, E22, G = 1 / D[..., 0, 0], 1 / D[..., 1, 1], 0.5 / D[..., 2, 2]
    assert_allclose((E11 * E22)[:, 0], 1)
    assert_latin(np.log10(E11 * E22)[:, 1], -4, 4)
    for phase in (0, 1):
        assert_latin(np.log10(E22 / E11)[:, phase], -1, 1)
        assert_latin((G / np.sqrt(E11 * E22))[:, phase], 0.25, 0.5)
        assert_latin((-D[..., 0, 1] * E22 / np.sqrt(E22 / E11))[:, phase], 0.3, 0.7)


def test_the_papers_contrast_design():
    C = design("contrast", ("1", "2"), 50, 0)
    nu = C[..., 0, 1] / (C[..., 0, 0] + C[..., 0, 1])
    E = C[..., 2, 2] * (1 + nu)
    assert_allclose(E[:, 0], 1)
    assert_latin(np.log10(E[:, 1]), -3, 3)
    assert_latin(nu[:, 0], 0.005, 0.495)
    assert_latin(nu[:, 1], 0.005, 0.495)


def test_samples_are_what_homogenize_gives():
    data = rve.sample(CELL, 3)
    laws = {
        label: dmn.Elastic(stiffness=C) for label, C in zip("12", data.stiffness[2], strict=True)
    }
    assert_allclose(data.homogenized[2], rve.homogenize(CELL, dmn.Case(laws)).stiffness, rtol=1e-9)


def test_a_porous_cell_from_samples_to_a_prediction():
    cell = grid_cell(np.pad(-np.ones((2, 2), dtype=int), 2))
    network = dmn.train(rve.sample(cell, 30), 12)
    assert network.fractions == pytest.approx(cell.fractions, abs=1e-3)
    case = dmn.Case({"1": dmn.Elastic(E=1, nu=0.3)}, [{"e11": 0.01}])
    assert network.phases == ("1", "void")
    assert dmn.compare(rve.simulate(cell, case), dmn.predict(network, case)).max_error < 0.01


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_result_does_not_depend_on_the_ranks(tmp_path, ranks):
    CELL.save(tmp_path / "cell.msh")
    run(
        "rve",
        "sample",
        "cell.msh",
        "-o",
        "data.npz",
        "--samples",
        40,
        "--jobs",
        ranks,
        cwd=tmp_path,
    )
    expected = rve.sample(rve.load_cell(tmp_path / "cell.msh"), 40).homogenized
    assert_allclose(dmn.Dataset.load(tmp_path / "data.npz").homogenized, expected, rtol=1e-9)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cell.msh", "data.npz"]


def test_a_campaign_resumes_after_a_full_disk_and_refuses_to_mix(tmp_path, monkeypatch):
    output, save, saved = tmp_path / "data.npz", np.save, []

    def save_until_full(path, array):
        if len(saved) == 4:
            raise OSError(errno.ENOSPC, "No space left on device")
        saved.append(save(path, array))

    with monkeypatch.context() as patch, pytest.raises(dmn.InputError, match="No space"):
        patch.setattr(np, "save", save_until_full)
        rve.sample(CELL, 10, output=output)
    assert not output.exists()
    with pytest.raises(dmn.InputError, match="another seed"):
        rve.sample(CELL, 10, seed=1, output=output)
    with pytest.raises(dmn.InputError, match="another cell"):
        rve.sample(grid_cell(np.eye(3, dtype=int)), 10, output=output)
    reports = []
    resumed = rve.sample(CELL, 10, output=output, progress=lambda done, _: reports.append(done))
    assert reports[0] == 4
    assert_allclose(resumed.homogenized, rve.sample(CELL, 10).homogenized, rtol=1e-9)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_campaign_resumes_on_other_ranks(tmp_path, stop):
    cell, output = tmp_path / "cell.msh", tmp_path / "data.npz"
    rve.generate("inclusions", count=1, size=0.07).save(cell)
    arguments = ["sample", str(cell), "-o", str(output), "--samples", "24"]
    # A shell starts background jobs with Ctrl-C ignored, and they pass that on.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    command = [sys.executable, "-m", "rve", *arguments]
    with subprocess.Popen(command, env=dict(os.environ), preexec_fn=listen) as process:
        while not (tmp_path / "data.npz.parts/2.npy").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(stop)
    assert not output.exists()
    # A planted result shows that finished samples are not solved again. Its record is removed,
    # as the store would otherwise notice the change.
    np.save(tmp_path / "data.npz.parts/0.npy", np.eye(3))
    (tmp_path / "data.npz.parts/.stages/0.npy.json").unlink()
    run("rve", *arguments, "--jobs", 2)
    resumed = dmn.Dataset.load(output).homogenized
    assert np.array_equal(resumed[0], np.eye(3))
    assert_allclose(resumed[1:], rve.sample(rve.load_cell(cell), 24).homogenized[1:], rtol=1e-8)


def test_an_error_on_one_rank_reaches_all(tmp_path):
    script = f"""
import pathlib, dmn, rve.campaigns.ranks as campaign
def fail(): raise dmn.SolveError("one job failed")
try:
    campaign.run_jobs([int, fail, int], pathlib.Path({str(tmp_path)!r}))
except dmn.SolveError as error:
    print(error)
"""
    assert under_mpi("-c", script).stdout.count("one job failed") == 2


def test_messages_and_serial_commands_come_once_under_mpi(tmp_path):
    refused = under_mpi("-m", "rve", "sample", tmp_path / "absent.msh", "-o", tmp_path / "data.npz")
    assert (refused.returncode, refused.stderr.count("error:")) == (2, 1)
    assert under_mpi("-m", "rve", "info", "uniform", "--json").stdout.count("fractions") == 1
