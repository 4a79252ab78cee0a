"""Writing a cell in gmsh's format 2.2."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from dmn.base.errors import InputError
from dmn.base.files import PathLike, atomic_output
from dmn.base.notation import Array
from rve.cells.axes import in_3d
from rve.cells.mesh import Mesh

VOXEL_MARK = b"$Voxels\n$EndVoxels\n"
"""A section that gmsh skips. With it, a mesh is read back as an image."""


def write_msh(
    path: PathLike,
    mesh: Mesh,
    phase: Array,
    tags: Sequence[int],
    names: Mapping[str, int],
    axes: Array | None,
    voxels: bool,
) -> None:
    """`tags` has one for each phase, and `names` are for those."""
    import meshio

    if Path(path).suffix.lower() != ".msh":
        raise InputError(f"{path}: cells are written in gmsh's format; end the name in .msh")
    content = meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dim))),
        [(mesh.element_type, mesh.elements)],
        cell_data={"gmsh:physical": [np.array(tags)[phase]], "gmsh:geometrical": [phase + 1]},
        field_data={name: np.array([tag, mesh.dim]) for name, tag in names.items()},
    )
    with atomic_output(path) as temporary:
        meshio.write(temporary, content, file_format="gmsh22", binary=False)
        with temporary.open("ab") as file:
            if axes is not None:
                full = in_3d(axes).swapaxes(1, 2)
                file.write(b'$ElementData\n1\n"axes"\n1\n0\n3\n0\n9\n%d\n' % len(axes))
                rows = np.column_stack([1 + np.arange(len(axes)), full.reshape(-1, 9)])
                np.savetxt(file, rows, "%.17g", footer="$EndElementData", comments="")
            file.write(VOXEL_MARK * voxels)
