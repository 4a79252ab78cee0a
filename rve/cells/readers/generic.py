"""Medit, VTK and VTU meshes, through meshio."""

from pathlib import Path

import meshio
import numpy as np

from dmn.base.errors import InputError
from dmn.base.notation import Array
from rve.cells.cell import Cell
from rve.cells.readers.tagged import Block, tagged_cell

_READERS = {".mesh": meshio.medit.read, ".vtk": meshio.vtk.read, ".vtu": meshio.vtu.read}
_PHASE_ARRAYS = ("phase", "material", "gmsh:physical", "medit:ref", "mat_id", "cellentityids")


def read_with_meshio(path: Path) -> Cell:
    mesh = _READERS[path.suffix.lower()](str(path))
    labels = choose_phases(mesh.cell_data)[1]
    blocks = [
        Block(cells.type, cells.data, own) for cells, own in zip(mesh.cells, labels, strict=True)
    ]
    return tagged_cell(mesh.points, blocks, {})


def choose_phases(cell_data: dict[str, list[Array]]) -> tuple[str, list[Array]]:
    """The cell array with a usual name, or else the only one of whole numbers."""
    whole = [
        name
        for name, parts in cell_data.items()
        if all(part.size == len(part) and np.array_equal(part, part.round()) for part in parts)
    ]
    names = [name for usual in _PHASE_ARRAYS for name in whole if name.lower() == usual][
        :1
    ] or whole
    if len(names) != 1:
        found = f"several cell arrays could be the phases ({', '.join(names)})"
        raise InputError(f"{found if names else 'the cells are untagged'}; name one array 'phase'")
    return names[0], [part.ravel().astype(int) for part in cell_data[names[0]]]
