"""Compiled forms, kept as entries of the cache.

FFCx's own cache trusts whatever file it finds, and waits for compilations that were killed. So each
process gives it a private folder, and fills that from entries that are checked.
"""

import atexit
import logging
import os
import pickle
import platform
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from dmn.base.disk.cache import cache_folder, read_entry, write_entry
from dmn.base.errors import InputError
from dmn.base.sources import digest

_restored: set[tuple[Path, str]] = set()


def with_cache(key: object, build: Callable[[Path], Any]) -> Any:
    """What `build` returns, given the folder to compile in."""
    system = platform.machine(), platform.libc_ver(), sys.implementation.cache_tag
    entry, causes = cache_folder() / f"forms-{digest(system)}" / digest(key), []
    # Older releases of FFCx print the compiler's command lines.
    silenced = logging.root.manager.disable
    logging.disable(max(silenced, logging.INFO))
    try:
        # The temporary folder may be full, or may not allow libraries to be loaded.
        for parent in (None, cache_folder()):
            try:
                return _build_in(_private_folder(parent, os.getpid()), entry, build)
            except Exception as error:
                by_compiler = type(error).__module__.startswith("cffi")
                if not (by_compiler or isinstance(error, OSError | ImportError)):
                    raise
                causes.append(error)
    finally:
        logging.disable(silenced)
    raise InputError(
        f"a form cannot be compiled ({causes[0]}); that needs a C compiler, and free space in "
        "TMPDIR or in XDG_CACHE_HOME"
    )


def _build_in(folder: Path, entry: Path, build: Callable[[Path], Any]) -> Any:
    if (folder, entry.name) in _restored:
        return build(folder)
    before, files = set(folder.iterdir()), read_entry(entry) or {}
    try:
        for name, content in files.items():
            # An existing file may be a loaded library, so it is not overwritten.
            if folder / name not in before:
                (folder / name).write_bytes(content)
        result = build(folder)
    except BaseException:
        for file in set(folder.iterdir()) - before:
            file.unlink()
        raise
    if new := {file for file in set(folder.iterdir()) - before if file.name not in files}:
        # FFCx reads only the library; the other files have to exist.
        files |= {file.name: file.read_bytes() if file.suffix == ".so" else b"" for file in new}
        write_entry(entry, pickle.dumps(files))
    _restored.add((folder, entry.name))
    return result


@cache
def _private_folder(parent: Path | None, process: int) -> Path:
    folder = Path(tempfile.mkdtemp(prefix="forms-", dir=parent))
    atexit.register(lambda: os.getpid() == process and shutil.rmtree(folder, ignore_errors=True))
    return folder
