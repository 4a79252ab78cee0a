import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

KEYS = """
import dmn.laws.j2, dmn.online.kernels.path
from dmn.kernels.jit import _cache_key
print(_cache_key("dmn.online.kernels.path"), _cache_key("dmn.laws.j2"))
"""


@pytest.mark.parametrize(
    ("file", "changes"),
    [
        ("kernels/lanes.py", [True, True]),
        ("kernels/blocks.py", [True, True]),
        ("models/tree/kernels/laminate.py", [True, True]),
        ("data/load.py", [True, True]),
        ("laws/hardening.py", [False, True]),
    ],
)
def test_compiled_code_is_not_reused_after_a_change_in_what_it_is_made_of(tmp_path, file, changes):
    shutil.copytree(ROOT / "dmn", tmp_path / "dmn")

    def keys():
        command = [sys.executable, "-c", KEYS]
        return subprocess.check_output(command, cwd=tmp_path, env=dict(os.environ)).split()

    before = keys()
    with (tmp_path / "dmn" / file).open("a") as source:
        source.write("# changed\n")
    assert [old != new for old, new in zip(before, keys(), strict=True)] == changes
