"""Reading cells. A new format is a module here and a line in `_READERS`."""

from collections.abc import Sequence
from pathlib import Path

from dmn.base.errors import InputError, blaming, unknown_name
from dmn.base.files import PathLike
from rve.cells.cell import Cell
from rve.cells.readers import image
from rve.cells.readers.abaqus import read_abaqus
from rve.cells.readers.generic import read_with_meshio
from rve.cells.readers.msh import read_msh
from rve.cells.readers.xdmf import read_xdmf

_READERS = {
    ".msh": read_msh,
    ".inp": read_abaqus,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".mesh": read_with_meshio,
    ".vtk": read_with_meshio,
    ".vtu": read_with_meshio,
}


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
) -> Cell:
    """Read a cell's file or, if there is no such file, the shipped cell of that name.

    The options are for images: a raw file's `shape` ([slices,] rows, columns) and `dtype`, the side
    of the pixel blocks to merge, and the value from which a pixel is phase 1 rather than 0.
    """
    file = Path(path) if Path(path).is_file() else shipped_cells().get(str(path), Path(path))
    with blaming(path):
        if not file.is_file():
            raise InputError(f"no such file; give a path, or one of {', '.join(shipped_cells())}")
        suffix = file.suffix.lower()
        if suffix not in (*_READERS, *image.SUFFIXES):
            raise unknown_name("cell format", suffix, [*_READERS, *image.SUFFIXES])
        try:
            if suffix in image.SUFFIXES:
                return image.read_image(file, shape, dtype, coarsen, threshold)
            if (shape, coarsen, threshold) != (None, 1, None):
                raise InputError("is a mesh; --shape, --coarsen and --threshold are for images")
            return _READERS[suffix](file)
        except (InputError, ModuleNotFoundError):
            raise
        except Exception as error:
            # Parsers of damaged files fail in every imaginable way.
            raise InputError(
                f"is damaged or not in the format that its name says ({error!r}); save it again"
            ) from None
