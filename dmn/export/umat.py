"""One network as a UMAT."""

from pathlib import Path
from typing import Any

from dmn.base.files import PathLike
from dmn.data.case import Case
from dmn.data.microstructure import Microstructure
from dmn.export.files import write_materials
from dmn.models.family.family import Family
from dmn.models.interface import Model
from dmn.models.scope import warn_of


def export_umat(
    network: Model | Family,
    case: Case,
    path: PathLike,
    microstructure: Microstructure | None = None,
) -> int:
    """Write the subroutine, and return how many state variables (*DEPVAR) it needs.

    It warns if the case is far outside what the network was checked on, and the file says so too.
    A family takes its `microstructure` by element.
    """
    given: Any = (network, case) if microstructure is None else (network, case, microstructure)
    sizes, doubts = write_materials({"DMN": given}, Path(path), "umat")
    warn_of(*doubts)
    return sizes["DMN"]
