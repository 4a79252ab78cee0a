"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from dmn.base.errors import InputError

PathLike = str | os.PathLike[str]
MAX_BYTES = 2**30
"""The most that is read into memory from one file, also once it is unpacked."""

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def file_or_shipped(path: PathLike, shipped: Mapping[str, Path]) -> PathLike:
    """The path or, if there is no such file, the shipped file of that name."""
    if os.path.lexists(path) and not (str(path) in shipped and Path(path).is_dir()):
        return path
    if str(path) not in shipped:
        raise InputError(
            f"{path}: cannot be read (No such file or directory); check the path, or give one "
            f"of the shipped {', '.join(shipped)}"
        )
    return shipped[str(path)]


def read_bytes(path: PathLike) -> bytes:
    """The file's content, or an InputError that says why it cannot be had."""
    with reading(path) as file:
        if os.fstat(file.fileno()).st_size > MAX_BYTES:
            raise InputError(f"{path}: is larger than {MAX_BYTES >> 30} GiB, which is the limit")
        return file.read()


@contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({cause}); check the path") from None
    with file:
        yield file


def read_text(path: PathLike) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252, with newlines as `\\n`."""
    content = read_bytes(path)
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        # A trailing Ctrl-Z is DOS's end-of-file mark.
        text = text.lstrip("\ufeff").rstrip("\x1a")
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: is not a text file; save it as UTF-8 text")


def _likely_encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKED_ENCODINGS:
        if content.startswith(mark):
            return (encoding,)
    # Unmarked UTF-16 of mostly ASCII text has a zero in every second byte.
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if content[offset::2].count(0) > 0.4 * len(content):
            return (encoding,)
    return ("utf-8", "cp1252")


def check_output(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuse, before any long work, an output that cannot be written or is also an input."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{path}: is a folder; give a file name")
    for source in inputs:
        if source and target.exists() and Path(source).exists() and target.samefile(source):
            raise InputError(f"{path}: is also an input; choose another output name")
    folder = next(parent for parent in target.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{path}: {folder} is not a folder that can be written to")


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if all goes well."""
    check_output(path)
    if Path(path).exists() and not Path(path).is_file():
        yield Path(path)  # A device or a pipe must not be replaced.
        return
    target = Path(path).resolve()
    # Processes on other machines may have the same process ID, so the name is random.
    temporary = target.with_name(f".{target.stem}.{os.urandom(4).hex()}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from None
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_output(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def read_json(path: PathLike) -> Any:
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}); is the file whole?") from None
