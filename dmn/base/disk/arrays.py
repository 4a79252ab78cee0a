"""NumPy's files. Nothing is unpickled, and headers are checked before memory is allocated."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from dmn.base.disk.files import MAX_BYTES, PathLike, atomic_output, reading
from dmn.base.errors import InputError
from dmn.base.physics import Array

_DAMAGE = (ValueError, OSError, EOFError, RuntimeError, TypeError, SyntaxError, OverflowError)
_DAMAGE_IN_PARSERS = (zipfile.BadZipFile, zlib.error, tokenize.TokenError)


def read_arrays(path: PathLike, mapped: bool = False) -> dict[str, Array]:
    """The arrays of an .npz file, or the one array of an .npy file, which may be `mapped`."""
    with reading(path) as file:
        try:
            if file.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
                _check_header(file, size := file.seek(0, 2), path)
                if mapped and size > 2**24:
                    return {"array": np.load(path, mmap_mode="r", allow_pickle=False)}
                _check_total(size, path)
                return {"array": npy.read_array(file, allow_pickle=False)}
            with zipfile.ZipFile(file) as archive:
                members = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
                _check_total(sum(entry.file_size for entry in members), path)
                return {entry.filename[:-4]: _member(archive, entry, path) for entry in members}
        except InputError:
            raise
        except (*_DAMAGE, *_DAMAGE_IN_PARSERS):
            raise InputError(
                f"{path}: is not a whole NumPy file of plain arrays (pickled objects are never "
                "read); write it again with numpy.savez"
            ) from None


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Write an .npz file atomically."""
    with atomic_output(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **arrays)


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, path: PathLike) -> Array:
    with archive.open(member) as file:
        _check_header(file, member.file_size, path)
        return npy.read_array(file, allow_pickle=False)


def _check_total(size: int, path: PathLike) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{path}: holds {size / 2**30:.3g} GiB of arrays, and the limit is {MAX_BYTES >> 30}"
        )


def _check_header(file: IO[bytes], size: int, path: PathLike) -> None:
    file.seek(0)
    is_v1 = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_v1 else npy.read_array_header_2_0)(file)
    if math.prod(shape) * max(dtype.itemsize, 1) > size and not dtype.hasobject:
        raise InputError(
            f"{path}: declares an array of the shape {shape}, which its {size:,} bytes cannot "
            "hold; it is cut short or damaged, so write it again"
        )
    file.seek(0)
