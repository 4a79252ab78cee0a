"""Generated cells on the unit square. A new one is a module here and a line in `MORPHOLOGIES`."""

import inspect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dmn.errors import InputError, unknown_name
from dmn.notation import Array
from rve.cell import Cell, check_size
from rve.morphologies.inclusions import inclusions
from rve.morphologies.interfaces import mesh_interfaces
from rve.morphologies.layered import layered
from rve.morphologies.spinodal import spinodal


class Morphology(NamedTuple):
    """A maker of interfaces, with the fraction and element size of the paper's cell."""

    interfaces: Callable[..., list[Array]]
    fraction: float
    size: float


MORPHOLOGIES = {
    "inclusions": Morphology(inclusions, 0.29, 0.0282),
    "spinodal": Morphology(spinodal, 0.5, 0.0166),
    "layered": Morphology(layered, 0.64, 0.0238),
    "uniform": Morphology(lambda fraction, rng: [], 1.0, 0.077),
}


def generate(
    morphology: str,
    *,
    fraction: float | None = None,
    size: float | None = None,
    seed: int = 0,
    dim: int = 2,
    **options: float,
) -> Cell:
    """A periodic mesh that follows the interfaces, with `fraction` of phase 1."""
    if morphology not in MORPHOLOGIES:
        raise unknown_name("morphology", morphology, MORPHOLOGIES)
    if dim != 2:
        raise InputError(f"cells are generated in 2D only, not in {dim}D")
    kind = MORPHOLOGIES[morphology]
    fraction, size = (
        kind.fraction if fraction is None else fraction,
        kind.size if size is None else size,
    )
    if not (fraction == 1 if kind.fraction == 1 else 0.01 <= fraction <= 0.99):
        raise InputError(f"the fraction must be from 0.01 to 0.99 (1 if uniform), not {fraction}")
    if not 0 < size <= 0.5:
        raise InputError(f"the element size must be above 0 and at most 0.5, not {size}")
    check_size(2.4 / size**2)
    if unknown := set(options) - set(inspect.signature(kind.interfaces).parameters):
        raise InputError(f"{morphology} cells have no option '{min(unknown)}'")
    return mesh_interfaces(kind.interfaces(fraction, np.random.default_rng(seed), **options), size)
