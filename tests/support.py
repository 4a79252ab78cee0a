"""What tests of both packages share."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

from rve.cli.launch import mpi_command

ROOT = Path(__file__).parents[1]
FAULTS = ROOT / "tests" / "faults"
"""Small inputs of the kinds that are easily misread."""
FIRST_RELEASE, SECOND_RELEASE = (ROOT / "tests/released" / name for name in ("50f874b", "2bba7ad"))
"""Files that those commits wrote."""


def public_data(name):
    """A third-party mesh or image, which is kept outside the repository."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the third-party file {name} is not beside this checkout")
    return path


def run(program, *arguments, status=0, cwd=None):
    """Run `dmn` or `rve` as a user would, and check its exit status."""
    command = [sys.executable, "-m", program, *map(str, arguments)]
    # os.environ lacks what MPI adds on starting here, which would mislead a launcher.
    result = subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, timeout=600, env=dict(os.environ)
    )
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def run_json(program, *arguments):
    return json.loads(run(program, *arguments, "--json").stdout)


def refusal(program, *arguments):
    """The one `error:` message of a command that must refuse its input."""
    stderr = run(program, *arguments, status=2).stderr
    assert stderr.count("error:") == 1
    return stderr


def quietly(function, *arguments, **options):
    """The result of a call that must not warn."""
    with warnings.catch_warnings(action="error", category=UserWarning):
        return function(*arguments, **options)


def under_mpi(*arguments, cwd=None):
    """Run Python on two ranks."""
    command = [*mpi_command(2), sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, timeout=600, env=dict(os.environ)
    )
