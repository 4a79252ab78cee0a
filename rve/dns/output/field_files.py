"""A DNS's fields as files for ParaView."""

import shutil
import zlib
from base64 import b64encode
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from dmn.base.disk.files import atomic_output, check_output, write_text
from dmn.base.disk.locks import only_run_in
from dmn.base.errors import InputError, unknown_name
from dmn.base.physics import Array, Physics
from rve.cells.cell import Cell
from rve.cells.meshes.mesh import MAX_ELEMENTS
from rve.dns.output.fields import Snapshot

_FORMATS = (".vtu", ".vti", ".pvd")
_BLOCK = 2**20


class FieldWriter:
    """Writes the last step to a .vtu or .vti file, or every step to a series that a .pvd lists.

    The steps are images too if the name ends in .vti.pvd, or if the cell is too large for a mesh.
    """

    def __init__(self, path: Path, cell: Cell, physics: Physics) -> None:
        if path.suffix not in _FORMATS:
            raise unknown_name(f"format of {path}:", path.suffix, _FORMATS)
        large = cell.element_count > MAX_ELEMENTS
        self._as_image = path.name.endswith((".vti", ".vti.pvd")) or large
        if self._as_image and cell.grid is None:
            raise InputError(f"{path}: only an image's fields can be .vti; use .vtu")
        if large and path.suffix == ".vtu":
            raise InputError(f"{path}: the image is too large for a mesh; use .vti")
        check_output(path)
        self._path, self._cell, self._physics = path, cell, physics
        self._steps = path.with_name(f"{path.stem}-steps")
        if path.suffix == ".pvd":
            check_output(self._steps / "0000.vtu")
        self._staging = path.with_name(f".{self._steps.name}.partial")
        self._names: dict[int, str] = {}

    def __call__(self, step: int, snapshot: Snapshot) -> None:
        self._last = snapshot
        if self._path.suffix == ".pvd":
            self._names[step] = name = f"{step:04}.{'vti' if self._as_image else 'vtu'}"
            self._write(self._staging / name, snapshot)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Pass the steps in this context. An earlier series stays until the new one is whole."""
        if self._path.suffix != ".pvd":
            yield
            self._write(self._path, self._last)
            return
        try:
            with only_run_in(self._staging):
                try:
                    yield
                    self._replace_series()
                finally:
                    for file in self._staging.glob("*.vt[ui]"):
                        file.unlink()
        finally:
            with suppress(OSError):
                self._staging.rmdir()

    def _replace_series(self) -> None:
        entries = []
        try:
            self._path.unlink(missing_ok=True)
            self._steps.mkdir(exist_ok=True)
            for file in self._steps.glob("[0-9][0-9][0-9][0-9]*.vt[ui]"):
                file.unlink()
            for step, name in self._names.items():
                shutil.move(self._staging / name, self._steps / name)
                place = quoteattr(f"{self._steps.name}/{name}")
                entries.append(f'<DataSet timestep="{step}" file={place}/>\n')
        except OSError as error:
            raise InputError(f"{self._steps}: cannot be written ({error.strerror})") from None
        collection = f"<Collection>\n{''.join(entries)}</Collection>"
        write_text(self._path, f'<VTKFile type="Collection">{collection}</VTKFile>\n')

    def _write(self, path: Path, snapshot: Snapshot) -> None:
        cell, physics = self._cell, self._physics
        fields = dict(zip(physics.strain_names, snapshot.strain.T, strict=True))
        fields |= zip(physics.stress_names, snapshot.stress.T, strict=True)
        # A law's variable must not take the place of a field that has its name.
        taken = {*fields, "phase"}
        for name, values in snapshot.named_state.items():
            fields[name + "_state" * (name in taken)] = values
        fields["phase"] = cell.element_phase + 1
        displacement = np.pad(snapshot.displacement, ((0, 0), (0, 3 - cell.dim)))
        with atomic_output(path) as temporary:
            write = _write_image if self._as_image else _write_mesh
            write(temporary, cell, displacement, fields)


def _write_mesh(path: Path, cell: Cell, displacement: Array, fields: Mapping[str, Array]) -> None:
    import meshio

    meshio.Mesh(
        np.pad(cell.points, ((0, 0), (0, 3 - cell.dim))),
        [(cell.element_type, cell.elements)],
        {"displacement": displacement},
        {name: [values] for name, values in fields.items()},
    ).write(path)


def _write_image(path: Path, cell: Cell, displacement: Array, fields: Mapping[str, Array]) -> None:
    grid = cell.grid
    assert grid
    shape, padding = grid.phase.shape, 3 - cell.dim
    extent = " ".join(f"0 {count}" for count in (*shape[::-1], *[0] * padding))
    origin = " ".join(map(repr, cell.lower.tolist() + [0] * padding))
    spacing = " ".join(map(repr, grid.sides.tolist() + [1] * padding))
    with path.open("wb") as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="ImageData" version="1.0" header_type="UInt64" '
            'byte_order="LittleEndian" compressor="vtkZLibDataCompressor">\n'
            f'<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{spacing}">\n'
            f'<Piece Extent="{extent}">\n<PointData>\n'.encode()
        )
        file.writelines(_data_array("displacement", grid.to_nodes(displacement, cell)))
        file.write(b"</PointData>\n<CellData>\n")
        for name, values in fields.items():
            file.writelines(_data_array(name, grid.to_voxels(values).reshape(*shape, 1)))
        file.write(b"</CellData>\n</Piece>\n</ImageData>\n</VTKFile>\n")


def _data_array(name: str, values: Array) -> Iterator[bytes]:
    """A VTK data array, from values laid out as the image with components last. VTK's y runs up."""
    kind, dtype = ("Float32", "<f4") if values.dtype.kind == "f" else ("Int32", "<i4")
    content = np.flip(values, -3).astype(dtype).tobytes()
    blocks = [zlib.compress(content[at : at + _BLOCK], 1) for at in range(0, len(content), _BLOCK)]
    sizes = [len(blocks), _BLOCK, (len(content) - 1) % _BLOCK + 1, *map(len, blocks)]
    yield (
        f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{values.shape[-1]}" '
        'format="binary">'
    ).encode()
    yield from map(b64encode, (np.array(sizes, "<u8").tobytes(), b"".join(blocks)))
    yield b"</DataArray>\n"
