"""Cases to start from."""

from pathlib import Path

from dmn.base.disk.files import PathLike
from dmn.base.disk.starters import CASE_FILES, copy_example, example_named
from dmn.base.schema import read_toml


def new_case(name: str, path: PathLike) -> list[Path]:
    """Write the commented case of that name, such as "plastic", and return the files written.

    A law's Python file goes beside it. No file of yours is replaced.
    """
    case = example_named("case", name, CASE_FILES)
    laws = (phase["law"].partition(":") for phase in read_toml(case)["phases"].values())
    return copy_example(case, Path(path), {case.parent / file for file, colon, _ in laws if colon})
