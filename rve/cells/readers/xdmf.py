"""XDMF, as meshio and dolfinx write it.

meshio's own reader needs h5py, which can crash beside dolfinx, and refuses dolfinx's extra grids.
"""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from dmn.base.errors import InputError
from dmn.base.notation import Array
from rve.cells.cell import Cell
from rve.cells.readers.cell_arrays import material_axes, phase_array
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


def read_xdmf(path: Path) -> Cell:
    root = ElementTree.parse(path).getroot()
    grids, owners, arrays = _grids(root), {}, {}
    for grid in grids:
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            name = attribute.get("Name", "")
            owners[name], arrays[name] = grid, _data(attribute.find("DataItem"), path)
    at_points = [
        own.get("Name", "") for own in root.iter("Attribute") if own.get("Center") != "Cell"
    ]
    name = phase_array(arrays, at_points)
    labels, elements = arrays[name].ravel().astype(int), _elements(owners[name], path)
    # Another grid may list the elements in another order.
    same = {own for own in arrays if _same_elements(owners[own], owners[name], path)}
    axes = material_axes({own: arrays[own] for own in same})
    elsewhere = {own: arrays[own] for own in arrays.keys() - same}
    if axes is None and material_axes(elsewhere) is not None:
        raise InputError(f"the material axes must be on the same grid as '{name}'")
    if untagged := len(_elements(grids[0], path)) - len(elements):
        raise InputError(f"{untagged} elements are untagged; give each a value in '{name}'")
    kinds = np.array([kind for kind, _ in elements])
    blocks = [
        Block(
            kind,
            np.array([nodes for own, nodes in elements if own == kind]),
            labels[kinds == kind],
            None if axes is None else axes[kinds == kind],
        )
        for kind in dict.fromkeys(kinds.tolist())
    ]
    return tagged_cell(_data(root.find(".//Geometry/DataItem"), path), blocks, {})


def element_arrays(path: Path) -> dict[str, Array]:
    """Those of the mesh's own grid."""
    grid = _grids(ElementTree.parse(path).getroot())[0]
    sizes = np.array([dimension(kind) for kind, _ in _elements(grid, path)])
    return {
        own.get("Name", ""): _data(own.find("DataItem"), path)[sizes == sizes.max()]
        for own in grid.findall("Attribute[@Center='Cell']")
    }


def _grids(root: ElementTree.Element) -> list[ElementTree.Element]:
    grids = [grid for grid in root.iter("Grid") if _kind(grid) in (*_TYPES, "mixed")]
    if not grids:
        raise InputError(f"has no grid of {_SHAPES}")
    # dolfinx keeps the tags of a solid's faces in a grid of their own.
    return [grid for grid in grids if dimension(_TYPES.get(_kind(grid), "")) == 3] or grids


def _same_elements(first: ElementTree.Element, second: ElementTree.Element, path: Path) -> bool:
    tables = (_data(grid.find("Topology/DataItem"), path) for grid in (first, second))
    return first is second or np.array_equal(next(tables), next(tables))


def _kind(grid: ElementTree.Element) -> str:
    topology = grid.find("Topology")
    return (
        "" if topology is None else topology.get("TopologyType", topology.get("Type", "")).lower()
    )


def _elements(grid: ElementTree.Element, path: Path) -> list[tuple[str, Array]]:
    table = _data(grid.find("Topology/DataItem"), path).astype(int)
    if _kind(grid) != "mixed":
        return [(_TYPES[_kind(grid)], row) for row in table]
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


def _data(item: ElementTree.Element | None, path: Path) -> Array:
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
