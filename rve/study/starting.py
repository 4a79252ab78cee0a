"""Studies to start from."""

from pathlib import Path

from dmn.base.disk.files import PathLike
from dmn.base.disk.starters import EXAMPLES, STUDY_FILES, copy_example, example_named
from rve.study.family_plan import read_any_plan


def new_study(name: str, path: PathLike) -> list[Path]:
    """Write the commented study of that name, such as "demo", and return the files written.

    Its cases go beside it. No file of yours is replaced.
    """
    study = example_named("study", name, STUDY_FILES)
    needed = {study.parent / c.file for c in read_any_plan(study).cases.values() if c.file}
    if study.parent != EXAMPLES:
        needed = {file for file in study.parent.iterdir() if file.is_file() and file != study}
    return copy_example(study, Path(path), needed)
