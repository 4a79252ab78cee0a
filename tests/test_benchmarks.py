"""Every benchmark still runs, with `--quick`, and then changes no file of the project."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT

pytestmark = pytest.mark.slow
FOLDER = ROOT / "benchmarks"
HELPERS = {"common", "composites", "fans", "fedoo_sample", "mugrid_sphere", "tables", "workloads"}
PEERS = {
    "families": ["homopy"],
    "linear_dns": ["fedoo", "pypardiso"],
    "peers": ["h5py", "muGrid"],
}


def arguments(name, folder):
    if name == "peers":
        return [shutil.which("FANS") or pytest.skip("the program FANS is not installed")]
    if name == "finite_plasticity":
        np.save(folder / "cell.npy", 1 + np.pad(np.ones((3, 3), int), (0, 5)))
        (folder / "curve.dat").write_text("F11 P11\n1.0 0.0\n1.2 20.0\n")
        return [folder / "cell.npy", folder / "curve.dat"]
    return []


def modification_times():
    patterns = (
        "README.md",
        "docs/**/*.*",
        "dmn/networks/*",
        "benchmarks/*.json",
        "benchmarks/*/*.xz",
    )
    return {file: file.stat().st_mtime_ns for pattern in patterns for file in ROOT.glob(pattern)}


@pytest.mark.parametrize("name", sorted({file.stem for file in FOLDER.glob("*.py")} - HELPERS))
def test_a_quick_run_prints_its_figures_and_changes_nothing(name, tmp_path):
    for peer in PEERS.get(name, []):
        pytest.importorskip(peer, reason=f'{peer} comes with `pip install ".[benchmarks]"`')
    command = [sys.executable, FOLDER / f"{name}.py", *arguments(name, tmp_path), "--quick"]
    before = modification_times()
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, check=False)
    assert done.returncode == 0, done.stderr
    assert any(map(str.isdigit, done.stdout))
    assert modification_times() == before
