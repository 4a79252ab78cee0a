"""Medit, VTK and VTU meshes, through meshio."""

from pathlib import Path

import meshio
import numpy as np

from dmn.errors import InputError
from rve.cell import Cell
from rve.readers.tagged import Block, tagged_cell

_READERS = {".mesh": meshio.medit.read, ".vtk": meshio.vtk.read, ".vtu": meshio.vtu.read}
_PHASE_ARRAYS = ("phase", "material", "gmsh:physical", "medit:ref", "mat_id", "cellentityids")


def read_with_meshio(path: Path) -> Cell:
    """The phases are the cell array with a usual name, or else the only one of whole numbers."""
    mesh = _READERS[path.suffix.lower()](str(path))
    whole = {
        name.lower(): [np.ravel(part).astype(int) for part in parts]
        for name, parts in mesh.cell_data.items()
        if all(part.size == len(part) and np.array_equal(part, part.round()) for part in parts)
    }
    names = [name for name in _PHASE_ARRAYS if name in whole][:1] or list(whole)
    if len(names) != 1:
        found = f"several cell arrays could be the phases ({', '.join(names)})"
        raise InputError(f"{found if names else 'the cells are untagged'}; name one array 'phase'")
    blocks = [
        Block(cells.type, cells.data, labels)
        for cells, labels in zip(mesh.cells, whole[names[0]], strict=True)
    ]
    return tagged_cell(mesh.points, blocks, {})
