"""Commands under MPI launchers, and at the limits of the machine."""

import io
import os
import pkgutil
import resource
import struct
import subprocess
import sys
import zipfile
import zlib
from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import FAULTS, FIRST_RELEASE, ROOT, SECOND_RELEASE, under_mpi

import dmn
import rve
from rve.cli import launch
from rve.dns.fem import discretization
from rve.dns.fem.linear_solvers import cholesky, multigrid
from rve.mpi import MPI

CELL, CASE, NET, DATA, CURVE = (
    FIRST_RELEASE / name
    for name in ("cell.msh", "case.toml", "network.json", "data.npz", "curve.csv")
)
MODES = SECOND_RELEASE / "modes.npz"
COMMANDS = {
    "rve mesh": ["uniform", "--size", 0.5, "-o", "out.msh"],
    "rve info": [CELL, "--json"],
    "rve converge": [CELL, CASE, "--json", "-o", "out.csv"],
    "rve homogenize": [CELL, CASE, "--json"],
    "rve dynamic": [CELL, ROOT / "examples" / "cases" / "viscous.toml", "-o", "out.csv"],
    "rve simulate": [CELL, CASE, "-o", "out.csv"],
    "rve sample": [CELL, "--samples", 3, "-o", "out.npz"],
    "rve paths": [CELL, CASE, "--count", 2, "-o", "out"],
    "rve reduce": [CELL, CASE, "--paths", 1, "--target", 0.9, "-o", "out.json", "--json"],
    "rve fields": [CELL, MODES, CASE, "-o", "out.vtu"],
    "rve run": [FIRST_RELEASE / "study.toml", "-o", "out", "--json"],
    "rve new": ["porous", "-o", "out.toml"],
    "rve table": [SECOND_RELEASE / "part.vtk", "-o", "out.csv"],
    "dmn select": [
        SECOND_RELEASE / "family.json",
        "--fraction",
        0.2,
        "--orientation",
        "1,0,0",
        "-o",
        "out.json",
        "--json",
    ],
    "dmn stack": [ROOT / "examples/stacks/skin-and-core.toml", "-o", "out.json", "--json"],
    "dmn new": ["plastic", "-o", "out.toml"],
    "dmn train": [DATA, "--leaves", 2, "-o", "out.json"],
    "dmn calibrate": [
        NET,
        FIRST_RELEASE / "paths",
        "--data",
        DATA,
        "--rounds",
        0,
        "-o",
        "out.json",
    ],
    "dmn yield_": [NET, CASE, "--rays", 4, "-o", "out.csv"],
    "dmn dynamic": [NET, ROOT / "examples" / "cases" / "viscous.toml", "-o", "out.csv"],
    "dmn check": [NET, FIRST_RELEASE / "paths", "--json"],
    "dmn compare": [CURVE, CURVE, "--json"],
    "dmn curve": [CURVE, "-o", "out.csv"],
    "dmn evaluate": [NET, DATA, "--json"],
    "dmn export": [NET, CASE, "-o", "out.f"],
    "dmn homogenize": [NET, CASE, "--json"],
    "dmn import_": [
        FAULTS / "total-row.csv",
        "--quantity=stiffness",
        "--notation=voigt",
        "-o",
        "out.npz",
    ],
    "dmn fit": [NET, CASE, "--test", CURVE, "--free", "2.E", "-o", "out.toml", "--json"],
    "dmn strength": [NET, ROOT / "examples/cases/breaking.toml", "--angle=0", "--rays=4", "--json"],
    "dmn info": [NET, "--json"],
    "dmn predict": [NET, CASE, "-o", "out.csv"],
}


@pytest.mark.parametrize(
    "command",
    [
        f"{package} {found.name}"
        for package in ("rve", "dmn")
        for found in pkgutil.iter_modules(import_module(f"{package}.cli.commands").__path__)
    ],
)
def test_every_command_gives_its_result_once_under_mpi(tmp_path, command):
    arguments = COMMANDS[command]
    result = under_mpi("-m", *command.removesuffix("_").split(), *arguments, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "--json" not in arguments or result.stdout.count("\n") == 1
    assert [file.stem for file in tmp_path.iterdir()] == ["out"] * ("-o" in arguments)


def test_a_refusal_ends_the_idle_ranks_too():
    result = under_mpi("-m", "rve", "homogenize", FAULTS / "hexagon.msh", CASE)
    assert (result.returncode, result.stderr.count("error:")) == (2, 1)


def capped(folder, *arguments, **environment):
    """The exit status and the one error message of a command that is limited to 3 GB of memory."""
    result = subprocess.run(
        [sys.executable, "-m", *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=folder,
        timeout=300,
        env=os.environ | environment,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2),
    )
    assert result.stderr.count("error:") == 1 and "Traceback" not in result.stderr, result.stderr
    return result.returncode, result.stderr


def test_a_launcher_of_another_mpi_is_named(tmp_path):
    other = "PMI" if rve.mpi.MPI.get_vendor()[0] == "Open MPI" else "OMPI_COMM_WORLD"
    launched = {f"{other}_SIZE": "2", f"{other}_RANK": "0"}
    if other != "PMI":
        launched |= {"PMIX_NAMESPACE": "1", "PMIX_RANK": "0"}
    status, message = capped(tmp_path, "rve", "sample", CELL, "-o", "a.npz", **launched)
    assert status == 2 and f"by its {other}_SIZE) than mpi4py's" in message
    assert not any(tmp_path.iterdir())


def launched(folder, variables, *arguments):
    command = [sys.executable, "-m", "rve", *map(str, arguments)]
    options = {"capture_output": True, "text": True, "cwd": folder, "timeout": 300}
    return subprocess.run(command, env=os.environ | variables, **options)


PMIX = {"PMIX_RANK": "0", "PMIX_NAMESPACE": "job"}
FIRST_TASK = {"SLURM_PROCID": "0", "SLURM_NTASKS": "4", "SLURM_STEP_NUM_TASKS": "4"}
with_mpich = pytest.mark.skipif(MPI.get_vendor()[0] != "MPICH", reason="Open MPI has PMIx")


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_PROCID": "1", "SLURM_NTASKS": "4"},
        FIRST_TASK,
        pytest.param(FIRST_TASK | PMIX, marks=with_mpich),
    ],
)
def test_tasks_of_srun_that_mpi_cannot_join_are_refused(tmp_path, variables):
    result = launched(tmp_path, variables, "sample", CELL, "-o", "a.npz")
    assert result.returncode == 2 and "--mpi=pmi2" in result.stderr and not any(tmp_path.iterdir())
    assert "Fraction" in launched(tmp_path, variables, "info", CELL).stdout


def test_a_batch_script_is_not_taken_for_a_task(tmp_path):
    script = {"SLURM_PROCID": "0", "SLURM_NTASKS": "4"}
    assert not launched(tmp_path, script, "sample", CELL, "--samples", 2, "-o", "a.npz").returncode


def test_open_mpi_does_not_bind_the_ranks_of_jobs(tmp_path, monkeypatch):
    (tmp_path / "orterun").touch()
    monkeypatch.setattr(launch.shutil, "which", lambda *_, **__: str(tmp_path / "orterun"))
    assert "--bind-to none" in " ".join(launch.mpi_command(2))


WITHOUT_POSIX = """
import os, sys, warnings
warnings.simplefilter("ignore")
sys.modules.update(dict.fromkeys(["fcntl", "resource", "mpi4py", "dolfinx", "petsc4py", "gmsh"]))
import numba
del os.sched_getaffinity, os.sysconf, os.fork
import dmn, rve
case = dmn.Case.load(sys.argv[2]).with_load([{"steps": 2, "e11": 0.002}])
cell = rve.load_cell(sys.argv[1])
rve.simulate(cell, case, fields="a.vti.pvd")
rve.sample(cell, 2, output="a.npz")
rve.run_paths(cell, case, "paths", 1)
"""


def test_images_need_no_module_that_only_posix_has(tmp_path):
    command = [sys.executable, "-c", WITHOUT_POSIX, FAULTS / "disc16.npy", CASE]
    subprocess.run(command, cwd=tmp_path, env=dict(os.environ), check=True)
    assert {file.name for file in tmp_path.iterdir()} == {
        "a.vti.pvd",
        "a.vti-steps",
        "a.npz",
        "paths",
    }


def huge_npz(path):
    header = io.BytesIO()
    declared = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(header, declared)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("stiffness.npy", header.getvalue())


def huge_png(path, side):
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0), b"IDAT", b"IEND"]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))


def text(content):
    return lambda path: path.write_text(content)


LAWS = (FAULTS / "two.toml").read_text()


@pytest.mark.parametrize(
    ("name", "write", "command", "cause"),
    [
        ("a.npz", huge_npz, "dmn train a.npz -o b.json", "declares an array of the shape"),
        ("a.npz", huge_npz, "rve info a.npz", "declares an array of the shape"),
        ("a.png", lambda path: huge_png(path, 9000), "rve info a.png", "--coarsen or --crop"),
        ("a.png", lambda path: huge_png(path, 40000), "rve info a.png", "pixels, the limit"),
        ("a.toml", text("a = " + "[" * 10**5), "dmn homogenize spheres a.toml", "nested"),
        ("a.toml", text("a." * 10**5 + "a = 1"), "rve run a.toml -o b", "nested"),
        (
            "a.toml",
            text(LAWS + "[[load]]\nsteps = 10_000_000\ne11 = 0.01"),
            "dmn predict spheres a.toml -o b.csv",
            "more than 2,000,000 steps",
        ),
    ],
)
def test_what_would_eat_the_memory_is_refused(tmp_path, name, write, command, cause):
    write(tmp_path / name)
    status, message = capped(tmp_path, *command.split())
    assert status == 2 and cause in message


def test_a_cache_folder_that_cannot_be_made(tmp_path):
    status, message = capped(tmp_path, "rve", "homogenize", CELL, CASE, XDG_CACHE_HOME=str(CELL))
    assert status == 2 and "set XDG_CACHE_HOME" in message


def test_a_failed_factorisation_does_not_spoil_the_next():
    solver = cholesky.Cholesky(np.array([0, 2, 3]), np.array([0, 1, 1]))
    for _ in range(2):
        with pytest.raises(dmn.SolveError, match="singular"):
            solver.factorize(np.zeros(3))
        solver.factorize(np.array([2.0, 1.0, 2.0]))
        assert_allclose(solver.solve(np.array([[3.0], [3.0]])), 1)


def test_multigrid_names_a_lack_of_memory(monkeypatch):
    def fail(_):
        raise multigrid.PETSc.Error(55)

    monkeypatch.setitem(discretization.DIRECT_LIMITS, (2, True), 0)
    monkeypatch.setattr(multigrid, "_vector", fail)
    with pytest.raises(dmn.SolveError, match="out of memory in multigrid"):
        rve.homogenize(rve.load_cell(CELL), dmn.Case.load(CASE))


def test_lack_of_memory_is_named_and_not_kept_as_a_path(tmp_path, monkeypatch):
    cell, case = rve.load_cell("spinodal"), dmn.Case.load(CASE)
    # MUMPS's own cap, in megabytes.
    monkeypatch.setitem(cholesky.CONTROLS, 23, 1)
    for solve in (rve.homogenize, rve.simulate, lambda *args: rve.run_paths(*args, tmp_path, 1)):
        with pytest.raises(dmn.SolveError, match="out of memory in factorising") as caught:
            solve(cell, case)
        assert "smaller steps" not in str(caught.value)
    assert not any(tmp_path.glob("*.csv"))
