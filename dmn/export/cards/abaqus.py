"""Material cards for Abaqus and CalculiX."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from dmn.base.physics import Array, mechanics
from dmn.export.cards.bins import Bin
from dmn.online.homogenization import Homogenized

COMMENT = "**"
_ORDER = [0, 1, 2, 5, 4, 3]
"""The components 11, 22, 33, 12, 13 and 23."""
_SHEARS = [0, 0, 1], [1, 2, 2]
_NEGLIGIBLE = 0.01
"""Entries beside a tensor's diagonal that are below this share of it are left out."""


def is_diagonal(tensor: Array) -> bool:
    return bool(np.abs(tensor[_SHEARS]).max() <= _NEGLIGIBLE * np.abs(tensor).max())


def tensors_of(properties: Homogenized) -> tuple[Array | None, Array | None]:
    """The expansion and the conductivity."""
    expansion = properties.expansion
    return None if expansion is None else mechanics(3).to_tensor(expansion), properties.conductivity


def material(name: str, properties: Homogenized, zero: float, calculix: bool) -> Iterator[str]:
    """`zero` is the stress-free temperature. The two programs differ in anisotropic tensors."""
    stiffness = properties.voigt_stiffness[_ORDER][:, _ORDER]
    yield from (f"*MATERIAL, NAME={name}", "*ELASTIC, TYPE=ANISOTROPIC")
    yield from _lines(stiffness[np.tril_indices(6)])
    expansion, conductivity = tensors_of(properties)
    if expansion is not None:
        shears = expansion[_SHEARS] * (1 if calculix else 2)
        kind, more = ("ORTHO", ()) if is_diagonal(expansion) else ("ANISO", shears)
        yield f"*EXPANSION, TYPE={kind}, ZERO={zero:.7g}"
        yield from _lines([*expansion.diagonal(), *more])
    if conductivity is not None and is_diagonal(conductivity):
        yield from ("*CONDUCTIVITY, TYPE=ORTHO", *_lines(conductivity.diagonal()))
    elif conductivity is not None:
        by_rows = conductivity[np.tril_indices(3)]
        yield "*CONDUCTIVITY, TYPE=ANISO"
        yield from _lines(
            [*conductivity.diagonal(), *conductivity[_SHEARS]] if calculix else by_rows
        )
    if properties.density is not None:
        yield from ("*DENSITY", *_lines([properties.density]))


def sections(name: str, bins: Sequence[Bin]) -> Iterator[str]:
    """The element set and the section of each bin, and each element's axes."""
    for number, one in enumerate(bins, 1):
        yield f"*ELSET, ELSET={name}_{number}"
        yield from (", ".join(map(str, line)) for line in batched(one.elements.tolist(), 10))
    yield from (f"*DISTRIBUTION TABLE, NAME={name}_VECTORS", "COORD3D, COORD3D")
    yield f"*DISTRIBUTION, NAME={name}_AXES, LOCATION=ELEMENT, TABLE={name}_VECTORS"
    yield ", 1, 0, 0, 0, 1, 0"
    for one in bins:
        vectors = one.axes.swapaxes(1, 2)[:, :2].reshape(-1, 6).round(7) + 0.0
        for element, row in zip(one.elements.tolist(), vectors.tolist(), strict=True):
            yield ", ".join(map(str, (element, *row)))
    yield from (f"*ORIENTATION, NAME={name}", f"{name}_AXES")
    for number in range(1, len(bins) + 1):
        yield f"*SOLID SECTION, ELSET={name}_{number}, MATERIAL={name}_{number}, ORIENTATION={name}"


def _lines(values: Sequence[float] | Array) -> Iterator[str]:
    return (", ".join(f"{value + 0.0:.7g}" for value in line) for line in batched(values, 8))


def batched(values: Any, size: int) -> Iterator[Any]:
    return (values[start : start + size] for start in range(0, len(values), size))
