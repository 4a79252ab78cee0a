"""XDMF, as meshio, dolfinx and ParaView write it.

meshio's own reader needs h5py, which can crash beside dolfinx, and refuses dolfinx's extra grids.
"""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from dmn.base.errors import InputError
from dmn.base.physics import Array
from rve.cells.cell import Cell
from rve.cells.readers.cell_arrays import material_axes, phase_array
from rve.cells.readers.pieces import Piece, Pieces
from rve.cells.readers.tagged import Block, dimension, tagged_cell

_TYPES = {
    "triangle": "triangle",
    "triangle_6": "triangle6",
    "quadrilateral": "quad",
    "quadrilateral_8": "quad8",
    "quadrilateral_9": "quad9",
    "tetrahedron": "tetra",
    "tetrahedron_10": "tetra10",
    "wedge": "wedge",
    "pyramid": "pyramid",
    "hexahedron": "hexahedron",
    "hexahedron_20": "hexahedron20",
    "hexahedron_27": "hexahedron27",
}
_SHAPES = "triangles, quadrilaterals, tetrahedra or hexahedra"
_MIXED = {1: ("vertex", 0), 2: ("line", 0), 4: ("triangle", 3), 5: ("quad", 4), 34: ("line3", 3)}
_MIXED |= {35: ("quad9", 9), 36: ("triangle6", 6), 37: ("quad8", 8), 6: ("tetra", 4)}
_MIXED |= {9: ("hexahedron", 8), 38: ("tetra10", 10), 48: ("hexahedron20", 20)}
_MIXED |= {50: ("hexahedron27", 27), 7: ("pyramid", 5), 8: ("wedge", 6)}


class _Grid(NamedTuple):
    """A mesh, with the attributes of every grid of the file that has this mesh."""

    topology: Element
    geometry: Element | None
    attributes: dict[str, Element]

    def arrays(self, centre: str, path: Path) -> dict[str, Array]:
        return {
            name: _data(attribute.find("DataItem"), path)
            for name, attribute in self.attributes.items()
            if attribute.get("Center", "Node") == centre
        }


def read_xdmf(path: Path) -> Cell:
    blocks_of_grids, time = _blocks(path)
    if time is not None:
        warnings.warn(f"has several times; took the last, {time:g}", stacklevel=2)
    points, blocks = list[Array](), list[Block]()
    for grids in blocks_of_grids:
        first_node = sum(map(len, points))
        points.append(_points(grids[0].geometry, path))
        for block in _tagged_blocks(grids, path):
            blocks.append(block._replace(elements=block.elements + first_node))
    return tagged_cell(np.vstack(points), blocks, {})


def _tagged_blocks(grids: list[_Grid], path: Path) -> list[Block]:
    """dolfinx keeps tags in a grid of their own, which may list the elements in another order."""
    tables = [grid.arrays("Cell", path) for grid in grids]
    at_points = [name for grid in grids for name in grid.attributes]
    arrays = {name: values for table in tables for name, values in table.items()}
    name = phase_array(arrays, [name for name in at_points if name not in arrays])
    grid, table = next(pair for pair in zip(grids, tables, strict=True) if name in pair[1])
    labels, elements = table[name].ravel().astype(int), _elements(grid.topology, path)
    elsewhere = {key: arrays[key] for key in arrays.keys() - table.keys()}
    if (axes := material_axes(table)) is None and material_axes(elsewhere) is not None:
        raise InputError(f"the material axes must be on the same grid as '{name}'")
    if untagged := len(_elements(grids[0].topology, path)) - len(elements):
        raise InputError(f"{untagged} elements are untagged; give each a value in '{name}'")
    kinds, blocks = np.array([kind for kind, _ in elements]), []
    for kind in dict.fromkeys(kinds.tolist()):
        chosen = kinds == kind
        nodes = np.array([row for row_kind, row in elements if row_kind == kind])
        blocks.append(Block(kind, nodes, labels[chosen], None if axes is None else axes[chosen]))
    return blocks


def read_pieces(path: Path) -> Pieces:
    """A piece for each block, from its first grid."""
    blocks, time = _blocks(path)
    pieces = []
    for grid, *others in blocks:
        for name in (name for other in others for name in other.attributes):
            warnings.warn(
                f"did not use '{name}', which is on another list of elements", stacklevel=2
            )
        kinds, nodes = zip(*_elements(grid.topology, path), strict=True)
        ends, dimensions = np.cumsum(list(map(len, nodes))), np.array(list(map(dimension, kinds)))
        arrays = grid.arrays("Cell", path), grid.arrays("Node", path)
        pieces.append(Piece(np.concatenate(nodes), ends, dimensions, *arrays))
    return Pieces(pieces, time)


def _blocks(path: Path) -> tuple[list[list[_Grid]], float | None]:
    """For each block of the mesh, its grids; and the last time, if there are several."""
    root, times = ElementTree.parse(path).getroot(), list[float]()
    blocks: dict[object, list[_Grid]] = {}
    for grid, block in _uniform_grids(next(root.iter("Domain"), root), times, None):
        topology, geometry = (_part(grid, tag, root) for tag in ("Topology", "Geometry"))
        if topology is None or _kind(topology) not in (*_TYPES, "mixed"):
            continue
        # Grids that stand side by side are of one mesh, if they have the same points.
        grids = blocks.setdefault(block or (geometry is not None and _content(geometry, path)), [])
        same = (g for g in grids if _content(g.topology, path) == _content(topology, path))
        if (known := next(same, None)) is None:
            grids.append(known := _Grid(topology, geometry, {}))
        known.attributes.update({item.get("Name", ""): item for item in grid.findall("Attribute")})
    if not blocks:
        raise InputError(f"has no grid of {_SHAPES}")

    def is_solid(grid: _Grid) -> bool:
        return dimension(_TYPES.get(_kind(grid.topology), "")) == 3

    # dolfinx keeps the tags of a solid's faces in a grid of their own.
    found = [[*filter(is_solid, grids)] or grids for grids in blocks.values()]
    with_arrays = [grids for grids in found if any(grid.attributes for grid in grids)]
    return with_arrays or found, max(times, default=None)


def _uniform_grids(
    parent: Element, times: list[float], block: Element | None
) -> Iterator[tuple[Element, int]]:
    """Yield each grid with its block's id in a spatial collection, or 0; of a series, the last."""
    grids = parent.findall("Grid")
    if parent.get("CollectionType", "").lower() == "temporal" and len(grids) > 1:
        instants = _times(parent, grids)
        times.append(max(instants))
        grids = [grid for grid, time in zip(grids, instants, strict=True) if time == max(instants)]
    is_spatial = parent.tag == "Grid" and parent.get("CollectionType", "").lower() != "temporal"
    for grid in grids:
        owner = grid if is_spatial else block
        if grid.find("Grid") is None:
            yield grid, 0 if owner is None else id(owner)
        else:
            yield from _uniform_grids(grid, times, owner)


def _times(series: Element, grids: list[Element]) -> list[float]:
    listed = series.find("Time[@TimeType='List']/DataItem")
    if listed is not None and len(words := (listed.text or "").split()) == len(grids):
        return list(map(float, words))
    found = [grid.find(".//Time[@Value]") for grid in grids]
    return [i if time is None else float(time.attrib["Value"]) for i, time in enumerate(found)]


def _part(grid: Element, tag: str, root: Element) -> Element | None:
    """The grid's own topology or geometry, or that which it includes from another grid."""
    part = grid.find(tag)
    if part is not None and part.find("DataItem") is not None:
        return part
    pointers = " ".join(
        text for child in grid for text in (child.get("xpointer"), child.get("Reference")) if text
    )
    names = re.findall(r"""@Name=["']([^"']*)""", pointers)
    owners = [other for other in root.iter("Grid") if other.find(f"{tag}/DataItem") is not None]
    named = [other for other in owners if other.get("Name") in names]
    return next((other.find(tag) for other in named or owners), None) if pointers else None


def _content(part: Element, path: Path) -> bytes:
    return _data(part.find("DataItem"), path).astype(float).tobytes()


def _points(geometry: Element | None, path: Path) -> Array:
    if geometry is None:
        raise InputError("has no Geometry, so its nodes have no places")
    columns = [_data(item, path) for item in geometry.findall("DataItem")]
    points = np.column_stack(columns) if len(columns) > 1 else columns[0]
    if points.ndim == 1:
        return points.reshape(-1, len(geometry.get("GeometryType", "XYZ").replace("_", "")))
    return points


def _kind(topology: Element) -> str:
    return topology.get("TopologyType", topology.get("Type", "")).lower()


def _elements(topology: Element, path: Path) -> list[tuple[str, Array]]:
    table = _data(topology.find("DataItem"), path).astype(int)
    if _kind(topology) != "mixed":
        return [(_TYPES[_kind(topology)], row) for row in table]
    elements, start = [], 0
    while start < len(table):
        if table[start] not in _MIXED:
            raise InputError(f"has elements that are not {_SHAPES}")
        kind, size = _MIXED[table[start]]
        # Points and lines state their number of nodes.
        start, size = (start + 1, size) if size else (start + 2, max(table[start + 1], 0))
        elements.append((kind, table[start : start + size]))
        start += size
    return elements


def _data(item: Element | None, path: Path) -> Array:
    if item is None or not item.text:
        raise InputError("a grid's data are missing")
    shape, text = [int(n) for n in item.attrib["Dimensions"].split()], item.text.strip()
    storage = item.get("Format", "XML")
    if storage == "XML":
        return np.array(text.split(), dtype=float).reshape(shape)
    name, _, place = text.rpartition(":") if storage == "HDF" else (text, "", "")
    heavy = path.parent / name
    if not heavy.is_file():
        raise InputError(f"its data file {name} is missing; keep the two files together")
    if storage == "HDF":
        import pyfive

        with pyfive.File(str(heavy)) as file:
            return np.array(file[place][...]).reshape(shape)
    kind = item.get("DataType", item.get("NumberType", "Float"))[0].lower()
    order = ">" if item.get("Endian") == "Big" else "<"
    return np.fromfile(heavy, f"{order}{kind}{item.get('Precision', '4')}").reshape(shape)
