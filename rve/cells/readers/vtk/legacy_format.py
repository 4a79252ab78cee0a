"""VTK's legacy files (.vtk), ASCII or binary."""

import math
import re
from itertools import takewhile
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from dmn.base.disk.files import read_bytes, read_text
from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.meshes.mesh import check_size
from rve.cells.readers.cell_arrays import has_labels
from rve.cells.readers.image.picture import ImageOptions, Picture
from rve.cells.readers.pieces import Pieces
from rve.cells.readers.vtk.grids import PIXEL, VOXEL, grid_picture, piece_of, unstructured_cell

_DTYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8"}
_DTYPES |= {f"unsigned_{name}": code.replace("i", "u") for name, code in _DTYPES.items()}
_DTYPES |= {"signed_char": "i1", "vtkidtype": "i4"}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1}
_GRIDS = ("UNSTRUCTURED_GRID", "STRUCTURED_POINTS", "RECTILINEAR_GRID", "STRUCTURED_GRID")


class _Stream:
    def __init__(self, path: Path) -> None:
        content = read_bytes(path)
        self.binary = bool(re.match(rb"(?i).*\n.*\n\s*binary", content))
        content = content if self.binary else read_text(path).encode()
        version, _, _, self._rest = [*content.split(b"\n", 3), b"", b"", b""][:4]
        if b"vtk" not in version.lower():
            raise InputError("is not a VTK file, which starts with '# vtk DataFile Version'")
        self.components: dict[str, list[str]] = {}
        self._name = ""

    def line(self) -> list[str]:
        """The words of the next line that has some; none at the end.

        Of metadata, only the names of the last array's components are kept.
        """
        line, _, self._rest = self._rest.lstrip().partition(b"\n")
        if line.strip().upper() == b"METADATA":
            words = []
            while line.strip():
                line, _, self._rest = self._rest.partition(b"\n")
                words.append(line.decode(errors="replace").strip())
            if words[0].upper() == "COMPONENT_NAMES":
                names = takewhile(lambda word: word and "INFORMATION" not in word, words[1:])
                self.components[self._name] = list(map(unquote, names))
            return self.line()
        return line.decode(errors="replace").split()

    def starts_with(self, keyword: bytes) -> bool:
        return self._rest[:200].lstrip().upper().startswith(keyword)

    def named(self, name: str, kind: str, rows: str, width: int | str) -> dict[str, Array]:
        self._name = unquote(name)
        return {self._name: self.array(kind, rows, width)}

    def array(self, kind: str, rows: int | str, width: int | str = 1) -> Array:
        dtype = np.dtype(_DTYPES.get(kind.lower()) or kind.lower().removeprefix("vtktype"))
        count = int(rows) * int(width)
        if not 0 <= count * (dtype.itemsize if self.binary else 1) <= len(self._rest):
            raise InputError("is cut short or damaged: an array holds less than it declares")
        if self.binary:
            values = np.frombuffer(self._rest, dtype.newbyteorder(">"), count).astype(dtype)
            self._rest = self._rest[values.nbytes :]
        else:
            words = self._rest.split(None, count)
            values = np.array(words[:count], dtype=float).astype(dtype)
            self._rest = b"".join(words[count:])
        return values.reshape(int(rows), int(width))


def read_pieces(path: Path) -> Pieces:
    stream = _Stream(path)
    _, parts, data = _sections(stream)
    if "CELL_TYPES" not in parts:
        raise InputError("is not an unstructured grid; save it as one")
    cells = parts["nodes"], parts["ends"], parts["CELL_TYPES"]
    return Pieces([piece_of(cells, data["CELL_DATA"], data["POINT_DATA"], stream.components)])


def _sections(
    stream: _Stream,
) -> tuple[dict[str, list[str]], dict[str, Array], dict[str, dict[str, Array]]]:
    """The settings, the mesh's arrays, and the cells' and the points' data."""
    settings, parts = {}, {}
    data: dict[str, dict[str, Array]] = {"CELL_DATA": {}, "POINT_DATA": {}}
    arrays, count = dict[str, Array](), "0"
    while words := stream.line():
        key, *rest = words[0].upper(), *words[1:]
        if key == "DATASET" and rest[0].upper() not in _GRIDS:
            raise InputError(f"holds VTK's {rest[0]}; save it as an unstructured grid")
        if key in ("DATASET", "DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            settings[key.replace("ASPECT_RATIO", "SPACING")] = rest
        elif key == "POINTS" or key.endswith("_COORDINATES"):
            parts[key] = stream.array(rest[1], rest[0], 3 if key == "POINTS" else 1)
        elif key == "CELLS":
            parts["nodes"], parts["ends"] = _cells(stream, *rest)
        elif key == "CELL_TYPES":
            parts[key] = stream.array("int", rest[0])
        elif key in data:
            arrays, count = data[key], rest[0]
        else:
            arrays.update(_attributes(stream, key, rest, count))
    return settings, parts, data


def read_vtk(path: Path, options: ImageOptions) -> Cell | Picture:
    settings, parts, data = _sections(_Stream(path))
    if "DIMENSIONS" not in settings:
        cells = parts["nodes"], parts["ends"], parts["CELL_TYPES"]
        return unstructured_cell(parts["POINTS"], cells, *data.values())
    counts = [int(word) for word in settings["DIMENSIONS"]]
    spacing = [float(word) for word in settings.get("SPACING", "111")]
    if "POINTS" not in parts:
        steps = [np.diff(parts[key].ravel()) for key in sorted(parts)]
        even = all(np.allclose(dx, dx[:1], rtol=1e-4, atol=0) and (dx > 0).all() for dx in steps)
        spacing = [dx.mean() if len(dx) else 1.0 for dx in steps] or spacing
        # Labelled cells are read as a mesh, unless an image option is given.
        if even and (options.given or not has_labels(data["CELL_DATA"])):
            return grid_picture(counts, spacing, *data.values())
    check_size(math.prod(max(count - 1, 1) for count in counts))
    if "POINTS" not in parts:
        starts = map(float, settings.get("ORIGIN", "000"))
        lines = [
            parts.get(f"{name}_COORDINATES", np.linspace(start, start + (n - 1.0) * step, n))
            for name, start, step, n in zip("XYZ", starts, spacing, counts, strict=True)
        ]
        if [len(line) for line in lines] != counts:
            raise InputError("is damaged: its coordinates do not fit its dimensions")
        coordinates = np.meshgrid(*lines[::-1], indexing="ij")[::-1]
        parts["POINTS"] = np.stack(coordinates, -1).reshape(-1, 3)
    return unstructured_cell(parts["POINTS"], _grid_cells(counts), *data.values())


def _cells(stream: _Stream, count: str, size: str) -> tuple[Array, Array]:
    """The flat connectivity and each cell's end. Before version 5, a count leads each cell."""
    if stream.starts_with(b"OFFSETS"):
        ends = stream.array(stream.line()[1], count)[1:]
        return stream.array(stream.line()[1], size), ends
    entries, leads = stream.array("int", size).ravel(), [0]
    while leads[-1] < len(entries):
        leads.append(leads[-1] + 1 + max(int(entries[leads[-1]]), 0))
    return np.delete(entries, leads[:-1]), np.cumsum(entries[leads[:-1]])


def _attributes(stream: _Stream, key: str, words: list[str], count: str) -> dict[str, Array]:
    if key == "FIELD":
        heads = (stream.line() for _ in range(int(words[1])))
        fields = (stream.named(name, kind, rows, width) for name, width, rows, kind in heads)
        return {name: values for field in fields for name, values in field.items()}
    if key == "SCALARS":
        if stream.starts_with(b"LOOKUP_TABLE"):
            stream.line()
        return stream.named(words[0], words[1], count, [*words, "1"][2])
    if key in _WIDTHS:
        return stream.named(words[0], words[1], count, _WIDTHS[key])
    colour = "unsigned_char" if stream.binary else "float"
    if key == "COLOR_SCALARS":
        values = stream.array(colour, count, words[1])
        return {words[0]: values if stream.binary else (255 * values).round()}
    if key != "LOOKUP_TABLE":
        raise InputError(f"has the section {key[:40]!r}, which is not read; save it as .vtu")
    stream.array(colour, words[1], 4)
    return {}


def _grid_cells(counts: list[int]) -> tuple[Array, Array, Array]:
    nodes = np.arange(math.prod(counts)).reshape(counts[::-1]).squeeze()
    first = nodes[(slice(-1),) * nodes.ndim].reshape(-1, 1)
    elements = first + nodes[(slice(2),) * nodes.ndim].ravel()
    ends = elements.shape[1] * np.arange(1, len(elements) + 1)
    return elements, ends, np.full(len(elements), VOXEL if nodes.ndim == 3 else PIXEL)
