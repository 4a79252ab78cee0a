"""The package's example files, and copying them for a user to edit."""

from pathlib import Path

from dmn.base.disk.files import atomic_output, check_output, read_bytes
from dmn.base.errors import InputError, unknown_name
from dmn.base.sources import PACKAGE

EXAMPLES = (PACKAGE if (PACKAGE / "examples").is_dir() else PACKAGE.parent) / "examples"
"""The examples lie inside the installed package, or at the top of a checkout."""
CASE_FILES = ("cases/*.toml",)
STUDY_FILES = ("*.toml", "tutorial/tutorial.toml")


def examples_in(patterns: tuple[str, ...]) -> dict[str, Path]:
    return {file.stem: file for pattern in patterns for file in sorted(EXAMPLES.glob(pattern))}


def example_named(kind: str, name: str, patterns: tuple[str, ...]) -> Path:
    found = examples_in(patterns)
    if (file := found.get(name.lower().removesuffix(".toml"))) is None:
        raise unknown_name(kind, name, found)
    return file


def copy_example(example: Path, output: Path, needed: set[Path]) -> list[Path]:
    """Copy an example and the files that it needs; write nothing if an existing one differs."""
    copies = {output.parent / file.relative_to(example.parent): file for file in sorted(needed)}
    if output in copies:
        raise InputError(f"{output}: the example needs another file of that name; rename it")
    copies = {output: example} | copies
    for target, source in copies.items():
        check_output(target)
        if target.is_file() and read_bytes(target) != source.read_bytes():
            raise InputError(f"{target}: is there already; move it, or write to another folder")
    for target, source in copies.items():
        with atomic_output(target) as temporary:
            temporary.write_bytes(source.read_bytes())
    return list(copies)
