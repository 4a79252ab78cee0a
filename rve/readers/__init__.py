"""Reading cells. A new format is a module here and a line in `_READERS`."""

from pathlib import Path

from dmn.errors import InputError, blaming, unknown_name
from dmn.files import PathLike
from rve.cell import Cell
from rve.readers.generic import read_with_meshio
from rve.readers.msh import read_msh

_READERS = {
    ".msh": read_msh,
    ".mesh": read_with_meshio,
    ".vtk": read_with_meshio,
    ".vtu": read_with_meshio,
}


def shipped_cells() -> dict[str, Path]:
    """The paper's four cells: inside the installed package, or at the top of a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "meshes" if (package / "meshes").is_dir() else package.parent / "meshes"
    return {path.stem: path for path in sorted(folder.glob("*.msh"))}


def load_cell(path: PathLike) -> Cell:
    """Read a cell's file or, if there is no such file, the shipped cell of that name."""
    file = Path(path) if Path(path).is_file() else shipped_cells().get(str(path), Path(path))
    with blaming(path):
        if not file.is_file():
            raise InputError(f"no such file; give a path, or one of {', '.join(shipped_cells())}")
        if file.suffix.lower() not in _READERS:
            raise unknown_name("cell format", file.suffix, _READERS)
        try:
            return _READERS[file.suffix.lower()](file)
        except (InputError, ModuleNotFoundError):
            raise
        except Exception as error:
            # Parsers of damaged files fail in every imaginable way.
            raise InputError(
                f"is damaged or not in the format that its name says ({error!r}); save it again"
            ) from None
