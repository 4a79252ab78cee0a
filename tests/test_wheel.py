"""The package as pip installs it, used in an empty folder. `make test-docs` runs every page."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import FAULTS, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^(<!-- needs the checkout -->\n)?```(sh|python)\n(.*?)^```")
USERS_FILES = {"data.md": {"table.csv": "total-row.csv", "export.csv": "machine-export.csv"}}


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, code) for skipped, language, code in found if not skipped]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Runs code with the wheel's packages in place of the checkout's."""
    folder, pip = tmp_path_factory.mktemp("wheel"), [sys.executable, "-m", "pip", "--quiet"]
    alone = "--no-deps", "--no-index"
    subprocess.run([*pip, "wheel", *alone, "--no-build-isolation", ROOT], cwd=folder, check=True)
    site = folder / "site"
    subprocess.run([*pip, "install", *alone, "--target", site, *folder.glob("*.whl")], check=True)
    path = os.pathsep.join(
        map(str, (site / "bin", Path(sys.executable).parent, os.environ["PATH"]))
    )
    environment = os.environ | {"PYTHONPATH": str(site), "PATH": path}

    def run(language, code, cwd):
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        return done

    assert run("python", "import dmn; print(dmn.__file__)", folder).stdout.startswith(str(site))
    return run


@pytest.mark.slow
def test_the_wheel_has_all_that_it_reads_and_says_when_it_compiles(installed, tmp_path):
    script = """
        rve new tutorial -o study.toml
        rve info spinodal
        dmn info short-fibres
        python -c "import dmn; dmn.Dataset.load('spheres'); dmn.new_case('plastic', 'case.toml')"
    """
    installed("sh", script, tmp_path)
    export = "XDG_CACHE_HOME=$PWD/cache dmn export inclusions case.toml --format c -o net.f90"
    said = [installed("sh", export, tmp_path).stderr.count("Compiling") for _ in range(2)]
    assert said == [1, 0]
    assert {"micrograph.png", "net.h"} <= {file.name for file in tmp_path.iterdir()}


@pytest.mark.docs
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_each_page_s_code_runs_in_turn(installed, tmp_path, page):
    for name, source in USERS_FILES.get(page.name, {}).items():
        shutil.copy(FAULTS / source, tmp_path / name)
    printed = "".join(installed(*block, tmp_path).stdout for block in blocks(page))
    if page.name == "README.md":
        assert [float(word) for word in printed.split()[:2]] == pytest.approx(
            [0.01, 0.21], rel=0.05
        )
    if page.name == "tutorial.md":
        assert 0.3 < float(re.search(r"RANGE is (\S+)", printed)[1]) < 1.2
