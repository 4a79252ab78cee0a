import os
import shutil
import subprocess
import sys
from types import ModuleType

import numpy as np
import pytest
from support import ROOT

from dmn.laws.wrappers.identity import compiled_identity

KEYS = """
import dmn.laws.flow.j2, dmn.online.kernels.path, rve.dns.fft.sweep
from dmn.kernels.jit import _cache_key
print(_cache_key("dmn.online.kernels.path"), _cache_key("dmn.laws.flow.j2"))
print(_cache_key("rve.dns.fft.sweep"))
"""


@pytest.mark.parametrize(
    ("file", "changes"),
    [
        ("dmn/kernels/lanes.py", [True, True, True]),
        ("dmn/kernels/blocks.py", [True, True, True]),
        ("dmn/kernels/translation/llvm.py", [True, True, True]),
        ("dmn/models/tree/kernels/laminate.py", [True, True, True]),
        ("dmn/data/cases/load.py", [True, True, True]),
        ("dmn/laws/flow/hardening.py", [False, True, False]),
        ("rve/dns/fft/element.py", [False, False, True]),
    ],
)
def test_compiled_code_is_not_reused_after_a_change_in_what_it_is_made_of(tmp_path, file, changes):
    for package in ("dmn", "rve"):
        shutil.copytree(ROOT / package, tmp_path / package)

    def keys():
        command = [sys.executable, "-c", KEYS]
        return subprocess.check_output(command, cwd=tmp_path, env=dict(os.environ)).split()

    before = keys()
    with (tmp_path / file).open("a") as source:
        source.write("# changed\n")
    assert [old != new for old, new in zip(before, keys(), strict=True)] == changes


def test_cached_kernels_load_without_what_compiling_needs():
    script = """
import sys, dmn
dmn.homogenize(dmn.load_network("inclusions"), dmn.Case.load("examples/cases/plastic.toml"))
print("numba.np.arraymath" in sys.modules)
"""
    runs = [subprocess.check_output([sys.executable, "-c", script], cwd=ROOT) for _ in range(2)]
    assert runs[-1].strip() == b"False"


FORM = """
from rve.dns.fem import compat
import numpy as np, ufl
from dolfinx import fem
from rve.cells.meshes.elements import ELEMENTS
points = np.array([[0.0, 0], [2, 0], [0, 3]])
mesh = compat.create_mesh(points, np.array([[0, 1, 2]]), ELEMENTS["triangle"])
print(round(fem.assemble_scalar(compat.compile_form(1 * ufl.dx(mesh))), 9))
"""
FULL_DISK = """
import errno, os, pathlib
def full(method):
    def refusing(path, *given, **options):
        if path.is_relative_to(os.environ["XDG_CACHE_HOME"]):
            raise OSError(errno.ENOSPC, "No space left on device")
        return method(path, *given, **options)
    return refusing
pathlib.Path.mkdir = full(pathlib.Path.mkdir)
pathlib.Path.write_bytes = full(pathlib.Path.write_bytes)
"""


def printed(script, cache, **environment):
    variables = os.environ | {"XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""} | environment
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=variables
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def entries(cache):
    return {file: file.stat().st_mtime_ns for file in sorted(cache.rglob("*")) if file.is_file()}


@pytest.fixture
def script(tmp_path):
    """A script that uses all three compilers: numba, the translator and FFCx."""
    (tmp_path / "small.py").write_text(
        "from dmn.kernels.jit import compiled\n"
        "from dmn.kernels.native import translated\n"
        "@compiled\ndef twice(x): return 2 * x\n"
        "@translated\ndef thrice(x): return 3 * x\n"
    )
    use = f"import sys; sys.path.append({str(tmp_path)!r}); import small\n"
    return use + "print(small.twice(2.0), small.thrice(2.0))" + FORM


def test_a_damaged_cache_heals_and_each_processor_has_its_own(tmp_path, script):
    cache, wanted = tmp_path / "cache", ["4.0", "6.0", "3.0"]
    assert printed(script, cache) == wanted and len(entries(cache)) == 3
    whole = {file: file.read_bytes() for file in entries(cache)}
    for damage in (
        lambda data: data[: len(data) // 2],
        lambda data: data[:300] + bytes(400) + data[700:],
    ):
        for file, content in whole.items():
            file.write_bytes(damage(content))
        damaged = entries(cache)
        assert printed(script, cache) == wanted
        healed = entries(cache)
        assert not damaged.items() & healed.items()
    assert printed(script, cache, NUMBA_CPU_NAME="generic") == wanted
    assert healed.items() < entries(cache).items()
    assert len({file.parents[1] for file in entries(cache) if file.suffix == ".nbc"}) == 2


def test_a_full_disk_costs_only_time(tmp_path, script):
    assert printed(FULL_DISK + script, tmp_path / "cache") == ["4.0", "6.0", "3.0"]
    assert not entries(tmp_path / "cache")


def test_a_missing_compiler_is_named(tmp_path):
    variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "CC": "false"}
    done = subprocess.run(
        [sys.executable, "-c", FORM], capture_output=True, text=True, env=variables
    )
    assert "that needs a C compiler" in done.stderr.splitlines()[-1]


def test_a_user_s_law_is_not_compiled_again():
    script = """
import dmn, sys
case = dmn.Case.load("examples/cases/own_law.toml")
print(dmn.predict(dmn.load_network("inclusions"), case).stress[-1, 2])
print("numba.np.arraymath" in sys.modules)
"""
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], cwd=ROOT).split() for _ in range(2)
    )
    assert second == [first[0], b"False"]


HELPER = "import numba\nFACTOR = 2.0\n@numba.njit\ndef scaled(x, by=3): return FACTOR * by * x\n"
UPDATE = "TABLE = np.ones(3)\ndef update(x): return helper.scaled(np.sin(x) * TABLE[0])"


def identity(helper_source=HELPER, update_source=UPDATE):
    helper = ModuleType("helper")
    exec(helper_source, vars(helper))
    exec(update_source, scope := {"helper": helper, "np": np, "__name__": "law"})
    return compiled_identity(scope["update"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0", "2.5"),
        ("by=3", "by=4"),
        ("FACTOR * by", "FACTOR + by"),
        ("njit", "njit(fastmath=True)"),
        ("sin", "cos"),
        ("ones", "zeros"),
        ("[0]", "[1]"),
    ],
)
def test_a_user_s_law_is_known_by_all_that_it_refers_to(old, new):
    changed = identity(HELPER.replace(old, new), UPDATE.replace(old, new))
    assert identity() == identity() and changed not in (None, identity())


def test_a_law_that_refers_to_what_cannot_be_compared_is_not_kept():
    assert identity(update_source=UPDATE.replace("np.ones(3)", "{0: 1.0}")) is None
