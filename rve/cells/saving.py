"""Writing a cell in gmsh's format 2.2, or an image as .npz."""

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
from rve.cells.composite_voxels import CompositeVoxels
from rve.cells.directions.axes import in_3d
from rve.cells.directions.fibre_axes import FibreDirections
from rve.cells.meshes.mesh import Mesh

VOXEL_MARK = b"$Voxels\n$EndVoxels\n"
"""A section that gmsh skips. With it, a mesh is read back as an image."""
GENERATOR_SECTION = b"$Generator\n%b\n$EndGenerator\n"
"""gmsh skips this section too. It holds the `generator_record`."""

VOID_TAG = 2**31 - 1
"""The physical tag of meshed pores, which are read back as the phase `void`."""


def physical_tags(labels: tuple[str, ...]) -> dict[str, int]:
    """A numeric label is used as its tag, so that no other phase is read back under it."""
    tags = {label: int(label) for label in labels if label.isdecimal() and int(label) < VOID_TAG}
    free = (tag for tag in count(1) if tag not in tags.values())
    return {
        label: tags[label] if label in tags else VOID_TAG if label == VOID else next(free)
        for label in labels
    }


def generator_record(
    arguments: dict[str, Any] | None, elements: int, fractions: Mapping[str, float]
) -> str:
    """JSON of a generated cell's arguments, with figures that tell it from an edited cell."""
    record = {"arguments": arguments, "elements": elements, "fractions": sorted(fractions.values())}
    return json.dumps(record) if arguments else ""


def recorded_generator(
    record: str | bytes, elements: int, fractions: Mapping[str, float]
) -> dict[str, Any] | None:
    """The arguments in a `generator_record`, if the record is valid and belongs to this cell."""
    with suppress(ValueError, KeyError, TypeError, RecursionError):
        saved = json.loads(record)
        alike = np.allclose(saved["fractions"], sorted(fractions.values()), rtol=0, atol=1e-9)
        if alike and saved["elements"] == elements and isinstance(saved["arguments"], dict):
            return saved["arguments"]
    return None


def fibre_section(fibres: FibreDirections | None) -> bytes:
    """A section with a line of the fibres' directions, and a line of each element's fibre."""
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
    cuts: CompositeVoxels | None,
) -> None:
    """`phase` is None unless the cell is an image of cubic voxels without material axes."""
    if phase is None or not all(label.isdecimal() and int(label) < 2**16 for label in labels):
        raise InputError(f"{path}: only an image of cubes with numbered phases fits; use .msh")
    # Bytes would be read as colours, if a side were 3 or 4 long.
    arrays: dict[str, Any] = {"labels": np.array(list(map(int, labels)), np.uint16)[phase]}
    for prefix, fields in (("fibre", fibres), ("composite", cuts)):
        # Flat arrays are not taken for images.
        named = fields._asdict() if fields else {}
        arrays |= {f"{prefix}_{name}": values.ravel() for name, values in named.items()}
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
    """`tags` has a tag for each phase, `names` maps names to tags, and `sections` end the file."""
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
