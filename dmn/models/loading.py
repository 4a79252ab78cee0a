"""Reading any kind of network. A new kind is a folder here and a line in `_READERS`."""

from collections.abc import Callable
from typing import Any

from dmn.base.disk.files import PathLike
from dmn.base.errors import InputError
from dmn.base.notebook import given_or_loaded
from dmn.models.coupled import file as coupled_file
from dmn.models.coupled.network import CoupledNetwork
from dmn.models.family import file as family_file
from dmn.models.family.family import Family
from dmn.models.files import read_model
from dmn.models.interface import Model, Varying
from dmn.models.tree import file as tree_file
from dmn.models.tree.network import Network

_READERS: dict[str, Callable[[dict[str, Any]], Model]] = {
    tree_file.FORMAT: Network.from_content,
    coupled_file.FORMAT: CoupledNetwork.from_content,
}


def load_network(path: PathLike) -> Model:
    """Read a network file or, if there is no such file, the shipped network of that name."""
    return read_model(path, _READERS)


def load_network_or_family(path: PathLike) -> Model | Family:
    readers: dict[str, Callable[[dict[str, Any]], Model | Family]] = {**_READERS}
    return read_model(path, readers | {family_file.FORMAT: Family.from_content})


def as_network(given: Model | PathLike) -> Model:
    if isinstance(given, Family):
        raise InputError("expected one network, not a family; take one of it with its `select`")
    return given_or_loaded(given, Model, load_network, "a network, its file or a shipped name")


def as_network_or_family(given: Any) -> Any:
    wanted = "a network or a family, its file or a shipped name"
    return given_or_loaded(given, Model | Varying, load_network_or_family, wanted)
