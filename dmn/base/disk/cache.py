"""The cache of compiled code. An entry that fails its checksum counts as absent.

Each entry is one file, named after all that it depends on, so ranks and machines need no lock.
"""

import errno
import hashlib
import os
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

from dmn.base.errors import InputError

_DIGEST_BYTES = hashlib.sha256().digest_size


def cache_folder() -> Path:
    """Where compiled kernels and forms are kept. It is safe to delete."""
    root = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    return writable_folder(root / "deep-material-network", "XDG_CACHE_HOME")


def writable_folder(folder: Path, variable: str) -> Path:
    """Create a cache's folder if need be. The environment `variable` lets users choose another."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        cause = None if os.access(folder, os.W_OK) else "it is read-only"
    except OSError as error:
        # On a full disk nothing is kept, which costs only time.
        cause = None if error.errno in (errno.ENOSPC, errno.EDQUOT) else error.strerror
    if cause:
        raise InputError(
            f"the cache folder {folder} cannot be written ({cause}); set {variable} to one that can"
        )
    return folder


def read_entry(path: Path) -> Any:
    """The unpickled entry, or None if it is absent or damaged."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    check, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    return pickle.loads(payload) if check == _checksum(path, payload) else None


def write_entry(path: Path, payload: bytes) -> None:
    """Store a pickled `payload`. If that fails, the code is compiled again next time."""
    temporary = path.with_name(f".{os.urandom(8).hex()}")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(_checksum(path, payload) + payload)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def _checksum(path: Path, payload: bytes) -> bytes:
    """The checksum covers the file's name, so that no entry passes for another."""
    return hashlib.sha256(path.name.encode() + payload).digest()
