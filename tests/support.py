"""What tests of both packages share."""

import json
import os
import subprocess
import sys
import warnings
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from unittest.mock import patch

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


def run(program, *arguments, status=0, cwd=None, new_process=False):
    """Run the command `dmn` or `rve`, and check its exit status.

    A new process takes a second or two to import and load the kernels, so this one is used
    where it can be. test_running.py starts every command in a new process.
    """
    words = [program, *map(str, arguments)]
    if new_process or any(word.startswith("--jobs") for word in words):
        result = _in_new_process([sys.executable, "-m", *words], cwd)
    else:
        result = _in_this_process(words, cwd)
    assert result.returncode == status, result.stderr
    assert "Traceback" not in result.stderr
    return result


def _in_new_process(command, cwd):
    # os.environ lacks what MPI adds on starting here, which would mislead a launcher.
    return subprocess.run(
        command, capture_output=True, text=True, cwd=cwd, timeout=600, env=dict(os.environ)
    )


def _in_this_process(words, cwd):
    with (
        patch.object(sys, "argv", words),
        chdir(cwd or "."),
        redirect_stdout(StringIO()) as stdout,
        redirect_stderr(StringIO()) as stderr,
        warnings.catch_warnings(action="default", category=UserWarning),
        pytest.raises(SystemExit) as ended,
    ):
        import_module(f"{words[0]}.__main__").main()
    return subprocess.CompletedProcess(
        words, ended.value.code, stdout.getvalue(), stderr.getvalue()
    )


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
    return _in_new_process([*mpi_command(2), sys.executable, *map(str, arguments)], cwd)
