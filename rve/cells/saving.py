"""Writing a cell in gmsh's format 2.2."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from dmn.base.disk.arrays import write_arrays
from dmn.base.disk.files import PathLike, atomic_output
from dmn.base.errors import InputError
from dmn.base.physics import Array
from dmn.laws.elasticity.void import VOID
from rve.cells.directions.axes import in_3d
from rve.cells.directions.fibre_axes import FibreDirections
from rve.cells.meshes.mesh import Mesh

VOXEL_MARK = b"$Voxels\n$EndVoxels\n"
"""A section that gmsh skips. With it, a mesh is read back as an image."""
GENERATOR_SECTION = b"$Generator\n%b\n$EndGenerator\n"
"""Another, for the `generator_record`."""

VOID_TAG = 2**31 - 1
"""Of meshed pores, which are read back as the phase `void`."""


def physical_tags(labels: tuple[str, ...]) -> dict[str, int]:
    """A number is its own tag, so that no other phase comes back under it."""
    tags = {own: int(own) for own in labels if own.isdecimal() and int(own) < VOID_TAG}
    free = (own for own in count(1) if own not in tags.values())
    return {
        own: tags[own] if own in tags else VOID_TAG if own == VOID else next(free) for own in labels
    }


def generator_record(
    arguments: dict[str, Any] | None, elements: int, fractions: Mapping[str, float]
) -> str:
    """JSON of a generated cell's arguments, and of what tells that cell from an edited one."""
    record = {"arguments": arguments, "elements": elements, "fractions": sorted(fractions.values())}
    return json.dumps(record) if arguments else ""


def recorded_generator(
    record: str | bytes, elements: int, fractions: Mapping[str, float]
) -> dict[str, Any] | None:
    """The arguments in a `generator_record`, if that is sound and is this cell's."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        own = json.loads(record)
        alike = np.allclose(own["fractions"], sorted(fractions.values()), rtol=0, atol=1e-9)
        if alike and own["elements"] == elements and isinstance(own["arguments"], dict):
            return own["arguments"]
    return None


def fibre_section(fibres: FibreDirections | None) -> bytes:
    """A line of the directions, and one of the elements' fibres."""
    if fibres is None:
        return b""
    lines = (" ".join(map(repr, values.ravel().tolist())) for values in reversed(fibres))
    return "\n".join(["$FibreDirections", *lines, "$EndFibreDirections\n"]).encode()


def write_npz(
    path: PathLike,
    phase: Array | None,
    labels: tuple[str, ...],
    record: str,
    fibres: FibreDirections | None,
) -> None:
    """`phase` is that of an image's cubes, if the cell is nothing more."""
    if phase is None or not all(own.isdecimal() and int(own) < 2**16 for own in labels):
        raise InputError(f"{path}: only an image of cubes with numbered phases fits; use .msh")
    # Bytes would be read as colours, if a side were 3 or 4 long.
    arrays: dict[str, Any] = {"labels": np.array(list(map(int, labels)), np.uint16)[phase]}
    if fibres is not None:
        # Flat arrays are not taken for images.
        arrays |= {f"fibre_{name}": values.ravel() for name, values in fibres._asdict().items()}
    write_arrays(path, arrays | ({"generator": record} if record else {}))


def write_msh(
    path: PathLike,
    mesh: Mesh,
    phase: Array,
    tags: Sequence[int],
    names: Mapping[str, int],
    axes: Array | None,
    sections: bytes,
) -> None:
    """`tags` has one for each phase, and `names` are for those. `sections` end the file."""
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
            file.write(sections)
