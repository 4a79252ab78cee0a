"""Between the cell's axes and each quadrature point's material axes."""

from dmn.base.physics import Array, Physics


class Orientation:
    def __init__(self, axes: Array | None, element: Array | slice, physics: Physics) -> None:
        self._turn = None if axes is None else physics.rotation(axes)[element]

    def to_material(self, vectors: Array) -> Array:
        return vectors if self._turn is None else (vectors[:, None] @ self._turn)[:, 0]

    def to_cell(self, vectors: Array) -> Array:
        return vectors if self._turn is None else (self._turn @ vectors[..., None])[..., 0]

    def tangents_to_cell(self, tangents: Array) -> Array:
        return tangents if self._turn is None else self._turn @ tangents @ self._turn.swapaxes(1, 2)
