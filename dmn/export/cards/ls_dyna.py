"""Material cards for LS-DYNA."""

from collections.abc import Iterator, Sequence

import numpy as np

from dmn.base.physics import Array
from dmn.export.cards.abaqus import batched, is_diagonal, tensors_of
from dmn.online.homogenization import Homogenized

COMMENT = "$"
_ORDER = [0, 1, 2, 5, 3, 4]
"""The components 11, 22, 33, 12, 23 and 31."""
_WIDTH = 10
_BY_VECTORS = 2
"""The option AOPT, for axes from the vectors a and d."""


def material(number: int, properties: Homogenized, axes: Array) -> Iterator[str]:
    """The `properties` are in those `axes`. The part's number must be that of its material."""
    if (expansion := tensors_of(properties)[0]) is not None and not is_diagonal(expansion):
        # The card has three coefficients, so the material's axes must be their principal ones.
        principal = _principal_axes(expansion)
        properties, axes = properties.seen_from(principal), axes @ principal
    (expansion, conductivity), density = tensors_of(properties), properties.density or 0
    stiffness = properties.voigt_stiffness[_ORDER][:, _ORDER][np.tril_indices(6)]
    yield "*MAT_ANISOTROPIC_ELASTIC"
    yield from _lines([number, density, *stiffness, _BY_VECTORS])
    yield from _lines([0, 0, 0, *axes[:, 0].round(7)])
    yield from _lines([0, 0, 0, *axes[:, 1].round(7)])
    if expansion is not None:
        x, y, z = expansion.diagonal()
        yield from ("*MAT_ADD_THERMAL_EXPANSION", *_lines([number, 0, x, 0, y, 0, z]))
    if conductivity is not None:
        principal = np.eye(3) if is_diagonal(conductivity) else _principal_axes(conductivity)
        a, d, _ = (axes @ principal).T.round(7)
        yield from ("*MAT_THERMAL_ORTHOTROPIC", *_lines([number, density, 0, 0, _BY_VECTORS]))
        yield from _lines([0, *(principal.T @ conductivity @ principal).diagonal()])
        yield from (*_lines([0, 0, 0, *a]), *_lines(d))


def element_set(number: int, elements: Array) -> Iterator[str]:
    yield from ("*SET_SOLID", *_lines([number]), *_lines(elements.tolist()))


def _principal_axes(tensor: Array) -> Array:
    axes = np.linalg.eigh(tensor)[1]
    return axes * [1, 1, np.sign(np.linalg.det(axes))]


def _lines(values: Sequence[float] | Array) -> Iterator[str]:
    return ("".join(map(_field, line)) for line in batched(values, 8))


def _field(value: float) -> str:
    """The value in its fixed width, with as many digits as fit after a space."""
    if isinstance(value, int):
        return f"{value:{_WIDTH}d}"
    texts = (f"{value + 0.0:.{digits}g}".replace("e-0", "e-") for digits in range(7, 0, -1))
    return next(text for text in texts if len(text) < _WIDTH).rjust(_WIDTH)
