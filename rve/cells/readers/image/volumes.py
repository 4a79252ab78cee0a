"""NRRD and MetaImage: a text header with the voxels' size and direction, and then their values."""

import math
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from dmn.base.disk.files import MAX_BYTES, read_bytes
from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.readers.image.picture import Picture

_SPATIAL = ("domain", "space", "???", "none")
_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i4", "long_long": "i8"}
_TYPES |= {f"u{name}": code.replace("i", "u") for name, code in _TYPES.items()}
_TYPES |= {"float": "f4", "double": "f8"}


def read_nrrd(path: Path) -> Picture:
    import nrrd

    header = nrrd.read_header(str(path))
    if math.prod(map(int, header["sizes"])) > MAX_BYTES:
        raise InputError(f"has over {MAX_BYTES:,} voxels, the limit; save it as .raw or .npy")
    _data_file(path, header.get("data file", header.get("datafile", path.name)))
    try:
        values = nrrd.read(str(path))[0]
    except nrrd.NRRDError as error:
        raise InputError(f"is cut short or damaged ({error}); save it again") from None
    kinds = header.get("kinds", ["domain"] * values.ndim)
    spatial = np.array([kind.lower() in _SPATIAL for kind in kinds])
    if "space directions" in header:
        steps = np.array(header["space directions"], dtype=float)
        spatial &= np.isfinite(steps).all(axis=1)
    else:
        steps = np.diag(header.get("spacings", np.ones(values.ndim)))
        steps = np.nan_to_num(steps[:, spatial], nan=1.0)
    if np.count_nonzero(~spatial) > 1 or "time" in map(str.lower, kinds):
        raise InputError(f"has the axes {' '.join(kinds)}; save one volume of it")
    values = np.moveaxis(values, spatial.argmin(), -1) if not spatial.all() else values[..., None]
    labelled = any(key.startswith("Segment") for key in header)
    return _upright_picture(values, steps[spatial])._replace(labelled=labelled)


def read_metaimage(path: Path) -> Picture:
    content = read_bytes(path)
    if not (end := re.search(rb"(?i)ElementDataFile[ \t]*=[ \t]*(.*?)[ \t]*(\r?\n|$)", content)):
        raise InputError("is not a MetaImage, whose header ends with ElementDataFile")
    lines = re.findall(r"(\w+)[ \t]*=[ \t]*(.*)", content[: end.start()].decode(errors="replace"))
    header = {key.lower(): text.strip().lower() for key, text in lines}

    def numbers(default: Any, *keys: str) -> Array:
        given = next((header[key].split() for key in keys if key in header), default)
        return np.array(given, dtype=float)

    sizes = [*map(int, header["dimsize"].split())]
    shape = [*sizes[::-1], int(header.get("elementnumberofchannels", 1))]
    big = "true" in (header.get("binarydatabyteordermsb"), header.get("elementbyteordermsb"))
    dtype = np.dtype("<>"[big] + _TYPES[header["elementtype"].removeprefix("met_")])
    if (needed := math.prod(shape) * dtype.itemsize) > MAX_BYTES:
        raise InputError(f"unpacks to over {MAX_BYTES >> 30} GiB, the limit; save it as .raw")
    name = end[1].decode(errors="replace")
    data = content[end.end() :] if name.lower() == "local" else read_bytes(_data_file(path, name))
    skipped = int(header.get("headersize", 0))
    data = data[-needed if skipped < 0 else skipped :]
    if header.get("compresseddata") == "true":
        # 47 takes the header of zlib or that of gzip.
        data = zlib.decompressobj(47).decompress(data, needed + 1)
    if header.get("binarydata") == "false":
        data = np.array(data.split(), dtype=float).astype(dtype).tobytes()
    if len(data) != needed:
        raise InputError(f"has {len(data):,} bytes of data, but its header asks for {needed:,}")
    values = np.moveaxis(np.frombuffer(data, dtype).reshape(shape).T, 0, -1)
    axes = numbers(np.eye(len(sizes)), "transformmatrix", "rotation", "orientation")
    spacing = numbers([1] * len(sizes), "elementspacing", "elementsize")
    return _upright_picture(values, axes.reshape(len(sizes), -1) * spacing[:, None])


def _data_file(path: Path, name: str) -> Path:
    if not (file := path.parent / name).is_file():
        raise InputError(
            f"its data file {name} is missing; keep the two together, with the data in one file"
        )
    return file


def _upright_picture(values: Array, steps: Array) -> Picture:
    """`values` are (i, j, [k,] channels), and `steps` the vectors between voxels along each."""
    if values.ndim == 4 and values.shape[2] == 1:
        values, steps = values[:, :, 0], steps[:2]
    if values.ndim not in (3, 4):
        raise InputError(f"must hold a 2D or 3D image, not one of {values.ndim - 1} axes")
    count, spacing = len(steps), np.linalg.norm(steps, axis=1)
    directions = steps[:, :count] / spacing[:, None]
    if not np.allclose(np.abs(directions).max(axis=0), 1, atol=1e-4):
        warnings.warn("its voxels lie at an angle; took their axes for x, y and z", stacklevel=2)
        directions = np.eye(count)
    order = np.abs(directions).argmax(axis=0)
    # An image's rows run down, against y.
    signs = np.sign(directions[order, range(count)]) * [1, -1, 1][:count]
    values = np.flip(values.transpose(*order, count), tuple(np.flatnonzero(signs < 0)))
    values = values.transpose(*range(count)[::-1], count)
    native = values.astype(values.dtype.newbyteorder("="), copy=False)
    return Picture(native, has_alpha=values.shape[-1] == 4, spacing=spacing[order][::-1].tolist())
