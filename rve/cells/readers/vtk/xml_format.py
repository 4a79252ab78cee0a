"""VTK's XML files: unstructured grids (.vtu) and images (.vti)."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Literal
from xml.etree import ElementTree

import numpy as np

from dmn.base.disk.files import MAX_BYTES, read_bytes
from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.readers.image.picture import Picture
from rve.cells.readers.pieces import Pieces
from rve.cells.readers.vtk.grids import grid_picture, piece_of, unstructured_cell


def _lz4(block: bytes, most: int) -> bytes:
    import imagecodecs

    return bytes(imagecodecs.lz4_decode(block, out=most))


_UNPACKERS: dict[str, Callable[[bytes, int], bytes]] = {
    "vtkZLibDataCompressor": lambda block, most: zlib.decompressobj().decompress(block, most),
    "vtkLZMADataCompressor": lambda block, most: lzma.LZMADecompressor().decompress(block, most),
    "vtkLZ4DataCompressor": _lz4,
}


class _File:
    def __init__(self, path: Path, kind: str) -> None:
        head, appended, tail = read_bytes(path).partition(b"<AppendedData")
        self._root = ElementTree.fromstring(head + b"</VTKFile>" * bool(appended))
        settings, _, self._appended = tail.partition(b"_")
        self._raw, self._left = b"raw" in settings, MAX_BYTES
        self._order: Literal["<", ">"] = ">" if self._root.get("byte_order") == "BigEndian" else "<"
        if (grid := self._root.find(kind)) is None:
            raise InputError(f"holds VTK's {self._root.get('type')}, but its name says {kind}")
        self.grid, self.pieces = grid, grid.findall("Piece")

    def arrays(self, piece: ElementTree.Element, group: str) -> dict[str, Array]:
        found = piece.findall(f"{group}/DataArray")
        numeric = (item for item in found if item.get("type") != "String")
        return {item.get("Name", ""): self._array(item) for item in numeric}

    def _array(self, item: ElementTree.Element) -> Array:
        dtype = np.dtype(item.attrib["type"].lower()).newbyteorder(self._order)
        if item.get("format", "ascii") == "ascii":
            values = np.array((item.text or "").split(), dtype=float).astype(dtype)
        else:
            values = np.frombuffer(self._unpacked(self._stored(item)), dtype)
        return values.reshape(-1, int(item.get("NumberOfComponents") or 1))

    def _stored(self, item: ElementTree.Element) -> bytes:
        text = (item.text or "").encode()
        if item.get("format") == "appended":
            start = int(item.attrib["offset"])
            offsets = (int(other.get("offset", 0)) for other in self._root.iter())
            end = min((at for at in offsets if at > start), default=self._appended.rfind(b"</A"))
            if self._raw:
                return self._appended[start:end]
            text = self._appended[start:end]
        # A header may be encoded apart from its data.
        return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))

    def _unpacked(self, stored: bytes) -> bytes:
        header = np.dtype(self._root.get("header_type", "UInt32").lower()).newbyteorder(self._order)
        first, method = int(np.frombuffer(stored, header, 1)[0]), self._root.get("compressor")
        if not method:
            return stored[header.itemsize : header.itemsize + first]
        if method not in _UNPACKERS:
            raise InputError(f"is packed by {method}; save it with zlib, or unpacked")
        _, size, last, *lengths = np.frombuffer(stored, header, 3 + first).tolist()
        self._left -= size * (first - 1) + (last or size)
        if self._left < 0:
            raise InputError(f"unpacks to more than {MAX_BYTES >> 30} GiB, which is the limit")
        starts = np.cumsum([(3 + first) * header.itemsize, *lengths]).tolist()
        blocks = (stored[start:end] for start, end in pairwise(starts))
        most = min(max(size, 1), MAX_BYTES)
        return b"".join(_UNPACKERS[method](block, most) for block in blocks)


def read_pieces(path: Path) -> Pieces:
    file, pieces = _File(path, "UnstructuredGrid"), []
    for piece in file.pieces:
        cells, components = file.arrays(piece, "Cells"), {}
        for item in piece.iter("DataArray"):
            count = int(item.get("NumberOfComponents") or 1)
            names = [item.get(f"ComponentName{i}", "") for i in range(min(count, 9))]
            components[item.get("Name", "")] = names if any(names) else []
        data = (file.arrays(piece, group) for group in ("CellData", "PointData"))
        table = cells["connectivity"], cells["offsets"], cells["types"]
        pieces.append(piece_of(table, next(data), next(data), components))
    return Pieces(pieces)


def read_vtu(path: Path) -> Cell:
    file = _File(path, "UnstructuredGrid")
    points, cells, arrays = list[Array](), [], []
    node = entry = 0
    for piece in file.pieces:
        points += file.arrays(piece, "Points").values()
        table = {name: array.astype(int) for name, array in file.arrays(piece, "Cells").items()}
        connectivity = table["connectivity"].ravel()
        cells.append((connectivity + node, table["offsets"] + entry, table["types"]))
        arrays.append(file.arrays(piece, "CellData"))
        node, entry = node + len(points[-1]), entry + connectivity.size
    nodes, ends, codes = map(np.concatenate, zip(*cells, strict=True))
    joined = {name: np.vstack([data[name] for data in arrays]) for name in arrays[0]}
    at_points = [item.get("Name", "") for item in file.grid.findall("*/PointData/DataArray")]
    return unstructured_cell(np.vstack(points), (nodes, ends, codes), joined, at_points)


def read_vti(path: Path) -> Picture:
    file = _File(path, "ImageData")
    settings = {"Spacing": "1 1 1", "Direction": "1 0 0 0 1 0 0 0 1"} | file.grid.attrib
    spacing = np.array(settings["Spacing"].split(), float)
    direction = np.array(settings["Direction"].split(), float)
    if len(file.pieces) != 1 or not np.allclose(direction, np.eye(3).ravel()):
        raise InputError("is turned, or in several pieces; save it as one piece along the axes")
    (piece,) = file.pieces
    extent = np.array(piece.attrib["Extent"].split(), dtype=int).reshape(3, 2)
    arrays = file.arrays(piece, "CellData")
    at_points = {} if arrays else file.arrays(piece, "PointData")
    return grid_picture((extent @ [-1, 1] + 1).tolist(), spacing.tolist(), arrays, at_points)
