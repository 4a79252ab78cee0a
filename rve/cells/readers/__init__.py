"""Reading cells. A new format is a module here and a line in `_READERS`."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name

import numpy as np

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError, blaming, unknown_name, warning_about
from rve.cells.cell import Cell
from rve.cells.meshes.grid import grid_of
from rve.cells.mirroring import mirrored
from rve.cells.readers.image import image_cell
from rve.cells.readers.image.picture import ImageOptions, Picture

_READERS = {
    ".msh": "msh:read_msh",
    ".inp": "abaqus:read_abaqus",
    **dict.fromkeys((".k", ".key", ".dyn"), "ls_dyna:read_ls_dyna"),
    **dict.fromkeys((".bdf", ".nas"), "nastran:read_nastran"),
    **dict.fromkeys((".xdmf", ".xmf"), "xdmf:read_xdmf"),
    ".mesh": "medit:read_medit",
    ".vtu": "vtk.xml_format:read_vtu",
    ".vti": "vtk.xml_format:read_vti",
    **dict.fromkeys((".nrrd", ".nhdr"), "image.volumes:read_nrrd"),
    **dict.fromkeys((".mha", ".mhd"), "image.volumes:read_metaimage"),
}
"""Each reads a path into a `Cell` or a `Picture`. Only the one that is needed is imported."""
_IMAGE_READERS = {
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp"), "image.photos:read_photo"),
    **dict.fromkeys((".tif", ".tiff"), "image.tiff:read_tiff"),
    **dict.fromkeys((".npy", ".npz"), "image.numpy_files:read_numpy"),
    ".raw": "image.numpy_files:read_raw",
    ".vtk": "vtk.legacy_format:read_vtk",
}
"""These also take the `ImageOptions`."""
_FOLDER_READER = "image.slices:read_slices"


def shipped_cells() -> dict[str, Path]:
    """The cells inside the installed package, or at the top of a checkout."""
    package = Path(__file__).parents[2]
    folder = package / "meshes" if (package / "meshes").is_dir() else package.parent / "meshes"
    return {path.stem: path for path in sorted(folder.glob("*.msh"))}


def load_cell(
    path: PathLike,
    *,
    shape: str | Sequence[int] | None = None,
    dtype: str = "uint8",
    coarsen: int = 1,
    threshold: float | None = None,
    crop: str | None = None,
    spacing: str | Sequence[float] | None = None,
    channel: int | None = None,
    ignore_axes: bool = False,
    mirror: bool = False,
) -> Cell:
    """Read a cell's file or a folder of slices; or else the shipped cell of that name.

    `ignore_axes` drops the material axes. `mirror` adds the cell's mirror images, which makes it
    periodic and twice as long along each axis. The other options are for images, and list the axes
    as ([slices,] rows, columns): a raw file's `shape` and `dtype`, the side of the blocks to
    `coarsen`, the `threshold` from which a pixel is phase 1, the ranges to `crop` to, as in
    "0:50,20:70", a pixel's size or `spacing`, and the one `channel` to read, from 0.
    """
    file = Path(path) if Path(path).is_file() else shipped_cells().get(str(path), Path(path))
    options = ImageOptions(shape, dtype, coarsen, threshold, crop, spacing, channel)
    with blaming(path), warning_about(path), np.errstate(all="ignore"):
        if not file.exists():
            raise InputError(f"no such file; give a path, or one of {', '.join(shipped_cells())}")
        if mirror:
            warnings.filterwarnings("ignore", "the opposite faces")
        with parsing():
            cell = _read(file, options)
        if ignore_axes:
            vars(cell).update(axes=None, fibre_directions=None)
        return mirrored(cell) if mirror else cell


@contextmanager
def parsing() -> Iterator[None]:
    try:
        yield
    except (InputError, ModuleNotFoundError, MemoryError):
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise InputError(f"cannot be read ({error.strerror})") from None
    except Exception as error:
        # Parsers of damaged files fail in every imaginable way.
        raise InputError(
            f"is damaged or not in the format that its name says ({error!r}); save it again"
        ) from None


def _read(file: Path, options: ImageOptions) -> Cell:
    suffix, readers = file.suffix.lower(), _READERS | _IMAGE_READERS
    if not file.is_dir() and suffix not in readers:
        raise unknown_name("cell format", suffix, readers)
    if options.shape is not None and suffix != ".raw":
        raise InputError("--shape is for .raw files; this one knows its shape")
    read = resolve_name(f"{__name__}.{_FOLDER_READER if file.is_dir() else readers[suffix]}")
    if options.given:
        warnings.filterwarnings("ignore", "took the .* values of '")
    found = read(file) if suffix in _READERS and not file.is_dir() else read(file, options)
    if isinstance(found, Cell) and options.given:
        found = _as_picture(found)
    return found if isinstance(found, Cell) else image_cell(found, options)


def _as_picture(mesh: Cell) -> Picture:
    """ParaView saves a scan as a mesh of voxels, once a filter has been applied to it."""
    grid = grid_of(mesh, mesh.element_phase)
    numeric = all(label.lstrip("-").isdecimal() for label in mesh.phases)
    if grid is None or mesh.axes is not None or not numeric:
        raise InputError("is a mesh; --coarsen, --threshold, --crop and the like are for images")
    values = np.array(list(map(int, mesh.phases)))[grid.phase]
    return Picture(values[..., None], spacing=grid.sides[::-1].tolist(), labelled=True)
