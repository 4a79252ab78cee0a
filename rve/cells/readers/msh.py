"""gmsh's .msh files.

meshio reads version 2.2. Version 4.1 is read here, as meshio fails on files saved with `SaveAll`.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh.common import _gmsh_to_meshio_order

from dmn.base.errors import InputError
from dmn.base.files import read_bytes
from dmn.base.notation import Array
from rve.cells.cell import VOXEL_MARK, Cell
from rve.cells.readers.tagged import Block, dimension, tagged_cell

_Take = Callable[[str, int], Array]
_INT, _SIZE, _REAL = "<i4", "<i8", "<f8"


def read_msh(path: Path) -> Cell:
    content = read_bytes(path)
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+(\d)", content[:4096])
    if not header or header[1] not in (b"2", b"2.1", b"2.2", b"4.1"):
        raise InputError("is not a gmsh mesh of version 2.2 or 4.1; save it as one of those")
    if b"$EndElements" not in content:
        raise InputError("is cut short: its elements do not end; save it again")
    points, blocks = (
        _read_version_4(content, header[2] == b"1")
        if header[1] == b"4.1"
        else _read_version_2(path)
    )
    dim = max((dimension(block.type) for block in blocks), default=2)
    listing = content.partition(b"$PhysicalNames")[2].partition(b"$EndPhysicalNames")[0]
    names = re.findall(rf'(?m)^\s*{dim}\s+(\d+)\s+"(.*)"', listing.decode(errors="replace"))
    cell = tagged_cell(points, blocks, {name: tag for tag, name in names})
    return replace(cell, is_image=True) if VOXEL_MARK.split()[0] in content[-100:] else cell


def _read_version_2(path: Path) -> tuple[Array, list[Block]]:
    mesh = meshio.gmsh.read(path)
    tags = mesh.cell_data.get("gmsh:physical", [np.zeros(1)] * len(mesh.cells))
    blocks = [
        Block(cells.type, cells.data, own) for cells, own in zip(mesh.cells, tags, strict=True)
    ]
    # `SaveAll` writes zero for every tag.
    tagged = {dimension(block.type) for block in blocks if np.asarray(block.labels).any()}
    return mesh.points, [
        block if dimension(block.type) in tagged else block._replace(labels=None)
        for block in blocks
    ]


def _section(content: bytes, name: bytes, binary: bool) -> _Take:
    """A function that reads the next numbers of a section."""
    body = content.partition(b"$" + name)[2].partition(b"\n")[2].partition(b"$End" + name)[0]
    numbers, position = np.array([] if binary else body.split(), dtype=float), 0

    def take(dtype: str, count: int) -> Array:
        nonlocal position
        if binary:
            values = np.frombuffer(body, dtype, count, position)
        else:
            values = numbers[position : position + count].astype(dtype).reshape(count)
        position += values.nbytes if binary else count
        return values

    return take


def _read_version_4(content: bytes, binary: bool) -> tuple[Array, list[Block]]:
    groups = {}
    if b"$Entities" in content:
        take = _section(content, b"Entities", binary)
        for dim, count in enumerate(take(_SIZE, 4)):
            for _ in range(count):
                tag = take(_INT, 1)[0]
                take(_REAL, 6 if dim else 3)
                groups[dim, tag] = np.abs(take(_INT, take(_SIZE, 1)[0]))
                take(_INT, take(_SIZE, 1)[0] if dim else 0)

    take, tags, coordinates = _section(content, b"Nodes", binary), [], []
    for _ in range(take(_SIZE, 4)[0]):
        (dim, _, parametric), count = take(_INT, 3), take(_SIZE, 1)[0]
        width = 3 + dim * parametric
        tags.append(take(_SIZE, count))
        coordinates.append(take(_REAL, count * width).reshape(count, width)[:, :3])
    node_tags = np.concatenate(tags)
    order = np.argsort(node_tags)

    take, blocks = _section(content, b"Elements", binary), []
    for _ in range(take(_SIZE, 4)[0]):
        (dim, tag, code), count = take(_INT, 3), take(_SIZE, 1)[0]
        kind = meshio.gmsh.gmsh_to_meshio_type[code]
        width = 1 + num_nodes_per_cell[kind]
        nodes = _gmsh_to_meshio_order(kind, take(_SIZE, count * width).reshape(count, width)[:, 1:])
        elements = order[np.searchsorted(node_tags, nodes, sorter=order)]
        if not np.array_equal(node_tags[elements], nodes):
            raise InputError("an element names a node that does not exist")
        labels = [np.full(count, group) for group in groups.get((dim, tag), [])]
        blocks += [Block(kind, elements, own) for own in labels] or [Block(kind, elements, None)]
    return np.vstack(coordinates), blocks
