"""Rotations between the cell's axes and each quadrature point's material axes."""

from dmn.base.physics import Array, Physics


class Orientation:
    def __init__(self, axes: Array | None, element: Array | slice, physics: Physics) -> None:
        self._Q = None if axes is None else physics.rotation(axes)[element]

    def to_material(self, vectors: Array) -> Array:
        return vectors if self._Q is None else (vectors[:, None] @ self._Q)[:, 0]

    def to_cell(self, vectors: Array) -> Array:
        return vectors if self._Q is None else (self._Q @ vectors[..., None])[..., 0]

    def tangents_to_cell(self, tangents: Array) -> Array:
        return tangents if self._Q is None else self._Q @ tangents @ self._Q.swapaxes(1, 2)
