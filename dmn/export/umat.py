"""One network as a UMAT."""

from pathlib import Path
from typing import Any

from dmn.base.disk.files import PathLike
from dmn.data.cases.case import Case
from dmn.data.parts.microstructure import Microstructure
from dmn.export.files import write_materials
from dmn.models.family.family import Family
from dmn.models.interface import Model
from dmn.models.validity.api import warn_of


def export_umat(
    network: Model | Family | PathLike,
    case: Case | PathLike,
    path: PathLike,
    microstructure: Microstructure | None = None,
) -> int:
    """Write the subroutine, and return how many state variables (*DEPVAR) it needs.

    It warns if the case is far outside what the network was checked on, and the file says so too.
    A family takes its `microstructure` by element.
    """
    given: Any = (network, case) if microstructure is None else (network, case, microstructure)
    sizes, warning_texts = write_materials({"DMN": given}, Path(path), "umat")
    warn_of(*warning_texts)
    return sizes["DMN"]
