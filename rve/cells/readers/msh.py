"""gmsh's .msh files, of version 2.2 or 4.1.

meshio fails on files saved with `SaveAll`, on partitions, and on faults in sections of no use here.
"""

import io
import re
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh import gmsh_to_meshio_type
from meshio.gmsh.common import _gmsh_to_meshio_order

from dmn.base.disk.files import read_bytes, read_text
from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.directions.fibre_axes import FibreDirections
from rve.cells.readers.cell_arrays import LIKE_AXES, material_axes
from rve.cells.readers.tagged import Block, dimension, positions, tagged_cell
from rve.cells.saving import VOXEL_MARK, recorded_generator

_INT = "<i4"
_SIZE = "<i8"
_REAL = "<f8"
_Group = tuple[int, Array, Array | None]
"""A group has gmsh's type code, rows of an element's number and nodes, and physical tags."""


class _Section:
    """The numbers of a section, to be taken in turn."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self._body, self._binary, self._position = body, binary, 0
        self._numbers = np.array([] if binary else body.split(), dtype=float)

    def take(self, dtype: str, count: int = 1) -> Array:
        start, count = self._position, int(count)
        self._position += count * (np.dtype(dtype).itemsize if self._binary else 1)
        if count < 0 or self._position > len(self._body if self._binary else self._numbers):
            raise InputError("is cut short or damaged: a section holds less than it declares")
        if self._binary:
            return np.frombuffer(self._body, dtype, count, start)
        return self._numbers[start : self._position].astype(dtype)

    def one(self, dtype: str) -> int:
        return int(self.take(dtype)[0])

    def counted(self, dtype: str) -> Array:
        return self.take(dtype, self.one(_SIZE))

    def numbered(self, count: int, width: int) -> tuple[Array, Array]:
        """Rows of a whole number and `width` reals."""
        if self._binary:
            rows = self.take(f"{_INT},({width},){_REAL}", count)
            return rows["f0"], rows["f1"]
        rows = self.take(_REAL, count * (1 + width)).reshape(count, 1 + width)
        return rows[:, 0].astype(int), rows[:, 1:]


def read_msh(path: Path) -> Cell:
    content = read_bytes(path)
    if b"$\0M\0" in content[:4096] or b"\n" not in content:
        content = read_text(path).encode()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+(\d)", content[:4096])
    if not header or header[1] not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        raise InputError("is not a gmsh mesh of version 2.2 or 4.1; save it as one of those")
    if b"$EndElements" not in content:
        raise InputError("is cut short: its elements do not end; save it again")
    binary = header[2] == b"1"
    numbers, points, groups = (_version_4 if header[1] == b"4.1" else _version_2)(content, binary)
    kinds = [_kind(code) for code, _, _ in groups]
    dim = max(map(dimension, kinds), default=2)
    groups = [group for group, kind in zip(groups, kinds, strict=True) if dimension(kind) == dim]
    tables = [table for _, table, _ in groups] or [np.empty((0, 1), dtype=int)]
    ends = np.cumsum([len(table) for table in tables])[:-1]
    elements = np.concatenate([table[:, 0] for table in tables])
    axes = material_axes(_element_data(content, binary, elements))
    if axes is None and all(tags is not None for _, _, tags in groups):
        axes = _neper_axes(content, elements, [tags for _, _, tags in groups])
    nodes = positions(numbers, np.concatenate([table[:, 1:].ravel() for table in tables]))
    parts = np.split(nodes, np.cumsum([table[:, 1:].size for table in tables])[:-1])
    group_axes = [None] * len(tables) if axes is None else np.split(axes, ends)
    blocks = []
    for (code, table, tags), part, part_axes in zip(groups, parts, group_axes, strict=False):
        rows = part.reshape(len(table), table.shape[1] - 1)
        blocks.append(Block(_kind(code), _gmsh_to_meshio_order(_kind(code), rows), tags, part_axes))
    listing = _body(content, b"PhysicalNames").decode(errors="replace")
    names = {name: tag for tag, name in re.findall(rf'(?m)^[ \t]*{dim}\s+(\d+)\s+"(.*)"', listing)}
    cell = tagged_cell(points, blocks, names, is_image=VOXEL_MARK.split()[0] in content[-100:])
    if record := _body(content[-10_000:], b"Generator"):
        vars(cell).update(generator=recorded_generator(record, cell.element_count, cell.fractions))
    if section := _body(content, b"FibreDirections"):
        directions, _, fibres = section.partition(b"\n")
        flat = (np.array(text.split(), dtype=float) for text in (fibres, directions))
        found = FibreDirections.from_flat(next(flat), next(flat), cell.element_count)
        vars(cell).update(fibre_directions=found)
    return cell


def _neper_axes(content: bytes, elements: Array, tags: list[Any]) -> Array | None:
    """Neper's orientations. Those of the elements take precedence over those of their grains."""
    for name in (b"ElementOrientations", b"ElsetOrientations"):
        if section := _body(content, name):
            from rve.cells.readers.neper import crystal_axes

            wanted = elements if name == b"ElementOrientations" else np.concatenate(tags)
            return crystal_axes(section, _body(content, b"MeshVersion"), wanted)
    return None


def _kind(code: int) -> str:
    if code not in gmsh_to_meshio_type:
        raise InputError(f"has elements of gmsh's type {code}; use the first or the second order")
    return str(gmsh_to_meshio_type[code])


def _body(content: bytes, name: bytes) -> bytes:
    return content.partition(b"$" + name)[2].partition(b"\n")[2].partition(b"$End" + name)[0]


def _version_2(content: bytes, binary: bool) -> tuple[Array, Array, list[_Group]]:
    count, _, body = _body(content, b"Nodes").lstrip().partition(b"\n")
    numbers, points = _Section(body, binary).numbered(int(count), 3)
    count, _, body = _body(content, b"Elements").lstrip().partition(b"\n")
    runs: list[tuple[int, int, Array]] = []
    if binary:
        section, left = _Section(body, True), int(count)
        while left > 0:
            code, size, tags = section.take(_INT, 3).tolist()
            width = 1 + tags + num_nodes_per_cell[_kind(code)]
            runs.append((code, tags, section.take(_INT, size * width).reshape(size, width)))
            left -= size
    else:
        rows = [row for row in map(bytes.split, body.split(b"\n")) if row]
        if len(rows) != int(count):
            raise InputError(f"declares {int(count)} elements, but has {len(rows)}")
        for (code, tags), same in groupby(rows, lambda row: (int(row[1]), int(row[2]))):
            runs.append((code, tags, np.delete(np.array([*same], dtype=int), [1, 2], axis=1)))
    groups = []
    for code, same_type in groupby(runs, lambda run: run[0]):
        tables = [(np.delete(t, np.s_[1 : 1 + n], 1), t[:, 1] * (n > 0)) for _, n, t in same_type]
        table, labels = map(np.concatenate, zip(*tables, strict=True))
        if table.shape[1] != 1 + num_nodes_per_cell[_kind(code)]:
            raise InputError(f"element {table[0, 0]} has the wrong number of nodes for its type")
        groups.append((code, table, labels))
    # `SaveAll` writes zero for every tag.
    tagged = {dimension(_kind(code)) for code, _, labels in groups if labels.any()}
    kept = [(code, t, ids if dimension(_kind(code)) in tagged else None) for code, t, ids in groups]
    return numbers, points, kept


def _version_4(content: bytes, binary: bool) -> tuple[Array, Array, list[_Group]]:
    physical: dict[tuple[int, int], Array] = {}
    for name in (b"Entities", b"PartitionedEntities"):
        if body := _body(content, name):
            physical |= _entities(_Section(body, binary), name != b"Entities")

    section, numbers, coordinates = _Section(_body(content, b"Nodes"), binary), [], []
    for _ in range(section.take(_SIZE, 4)[0]):
        (dim, _, parametric), count = section.take(_INT, 3).tolist(), section.one(_SIZE)
        width = 3 + dim * parametric
        numbers.append(section.take(_SIZE, count))
        coordinates.append(section.take(_REAL, count * width).reshape(count, width)[:, :3])

    section, groups = _Section(_body(content, b"Elements"), binary), list[_Group]()
    for _ in range(section.take(_SIZE, 4)[0]):
        (dim, tag, code), count = section.take(_INT, 3).tolist(), section.one(_SIZE)
        width = 1 + num_nodes_per_cell[_kind(code)]
        table = section.take(_SIZE, count * width).reshape(count, width)
        labels = [np.full(count, group) for group in physical.get((dim, tag), [])]
        groups += [(code, table, tags) for tags in labels] or [(code, table, None)]
    return np.concatenate(numbers), np.vstack(coordinates), groups


def _entities(section: _Section, partitioned: bool) -> dict[tuple[int, int], Array]:
    """The physical tags, by an entity's dimension and number."""
    physical = {}
    if partitioned:
        section.take(_SIZE)
        section.take(_INT, 2 * section.one(_SIZE))
    for dim, count in enumerate(section.take(_SIZE, 4)):
        for _ in range(count):
            tag = section.one(_INT)
            if partitioned:
                section.take(_INT, 2)
                section.counted(_INT)
            section.take(_REAL, 6 if dim else 3)
            physical[dim, tag] = np.abs(section.counted(_INT))
            if dim:
                section.counted(_INT)
    return physical


def _element_data(content: bytes, binary: bool, elements: Array) -> dict[str, Array]:
    """The data that could be material axes, in the order of `elements`; zero where missing."""
    arrays = {}
    for part in content.split(b"$ElementData")[1:]:
        stream, tags = io.BytesIO(part.partition(b"$EndElementData")[0].lstrip()), []
        if not LIKE_AXES.search(part[:200].decode(errors="replace")):
            continue
        for _ in range(3):
            tags.append([stream.readline() for _ in range(min(int(stream.readline()), 99))])
        width, count = map(int, tags[2][1:3])
        numbers, values = _Section(stream.read(), binary).numbered(count, width)
        array, given = np.zeros((len(elements), min(width, 99))), np.isin(elements, numbers)
        array[given] = values[positions(numbers, elements[given])]
        arrays[tags[0][0].decode(errors="replace").strip().strip('"')] = array
    return arrays
