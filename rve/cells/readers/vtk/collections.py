"""VTK's files that only list others: a series (.pvd), pieces (.pvtu) and blocks (.vtm)."""

from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

from dmn.base.disk.files import read_bytes
from dmn.base.errors import InputError, blaming
from rve.cells.readers.pieces import Pieces
from rve.cells.readers.vtk import legacy_format, xml_format

_READERS: dict[str, Callable[[Path], Pieces]] = {
    ".vtu": xml_format.read_pieces,
    ".vtk": legacy_format.read_pieces,
}
_LISTS = [".pvd", ".vtm", ".pvtu"]
"""A file of each of these kinds may list files of the kinds after it."""


def read_pieces(path: Path) -> Pieces:
    entries = [
        (float(entry.get("timestep") or 0), name)
        for entry in ElementTree.fromstring(read_bytes(path)).iter()
        if (name := entry.get("file") or entry.get("Source"))
    ]
    if not entries:
        raise InputError("lists no files")
    times, pieces = {time for time, _ in entries}, []
    inner = dict.fromkeys(_LISTS[_LISTS.index(path.suffix.lower()) + 1 :], read_pieces)
    for name in (name for time, name in entries if time == max(times)):
        file = path.parent / name.replace("\\", "/")
        if not (read := (_READERS | inner).get(file.suffix.lower())):
            raise InputError(f"lists {name}, which is not an unstructured grid; save it as one")
        with blaming(file):
            pieces += read(file).pieces
    return Pieces(pieces, max(times) if len(times) > 1 else None)
