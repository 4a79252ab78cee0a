import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

KEYS = """
import dmn.laws.j2, dmn.online.kernels.path, rve.dns.fft.sweep
from dmn.kernels.jit import _cache_key
print(_cache_key("dmn.online.kernels.path"), _cache_key("dmn.laws.j2"))
print(_cache_key("rve.dns.fft.sweep"))
"""


@pytest.mark.parametrize(
    ("file", "changes"),
    [
        ("dmn/kernels/lanes.py", [True, True, True]),
        ("dmn/kernels/blocks.py", [True, True, True]),
        ("dmn/kernels/translation/llvm.py", [True, True, True]),
        ("dmn/models/tree/kernels/laminate.py", [True, True, True]),
        ("dmn/data/load.py", [True, True, True]),
        ("dmn/laws/hardening.py", [False, True, False]),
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
