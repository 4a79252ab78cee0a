"""Reading any kind of network. A new kind is a folder here and a line in `_READERS`."""

from collections.abc import Callable
from typing import Any

from dmn.base.files import PathLike
from dmn.models.files import read_model
from dmn.models.interface import Model
from dmn.models.tree.file import FORMAT
from dmn.models.tree.network import Network

_READERS: dict[str, Callable[[dict[str, Any]], Model]] = {FORMAT: Network.from_content}


def load_network(path: PathLike) -> Model:
    """Read a network file or, if there is no such file, the shipped network of that name."""
    return read_model(path, _READERS)
